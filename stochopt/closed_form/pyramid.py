"""Hazard-rate projections by running minima and maxima (Arnold, El Barmi, Mukerjee and Ziegel 2024)."""

import numpy as np
from numpy.typing import ArrayLike

from stochopt.arrays import Floats
from stochopt.closed_form.checks import checked, checked_curve


def greatest_below(curve: ArrayLike, reference: ArrayLike) -> Floats:
    """Compute the greatest curve below ``curve`` whose ratio to ``reference`` never rises.

    It is reference(x) times the minimum of curve / reference up to x, a ratio that starts at 1.

    Parameters
    ----------
    curve : array_like of shape (n_times,)
        A survival curve at increasing times.
    reference : array_like of shape (n_times,)
        The survival curve, at the same times, that is to be longer-lived in the hazard-rate order.

    Returns
    -------
    ndarray of shape (n_times,)
        The projected curve.

    References
    ----------
    Rojo and Samaniego (1993), as described by Arnold, El Barmi, Mukerjee and Ziegel (2024).

    Examples
    --------
    >>> so.closed_form.greatest_below([0.4, 0.4], reference=[0.8, 0.4])
    array([0.4, 0.2])
    """
    _, reference, ratio = _curves_and_ratio(curve, reference)
    return reference * np.minimum.accumulate(np.minimum(ratio, 1))


def least_above(curve: ArrayLike, reference: ArrayLike) -> Floats:
    """Compute the least curve above ``curve`` whose ratio to ``reference`` never falls.

    It is reference(x) times the maximum of curve / reference up to x, a ratio that starts at 1. Once the reference
    is 0 it is ``curve``.

    Parameters
    ----------
    curve : array_like of shape (n_times,)
        A survival curve at increasing times.
    reference : array_like of shape (n_times,)
        The survival curve, at the same times, that is to be shorter-lived in the hazard-rate order.

    Returns
    -------
    ndarray of shape (n_times,)
        The projected curve.

    References
    ----------
    Rojo and Samaniego (1993), as described by Arnold, El Barmi, Mukerjee and Ziegel (2024).

    Examples
    --------
    >>> so.closed_form.least_above([0.8, 0.4], reference=[0.4, 0.4])
    array([0.8, 0.8])
    """
    curve, reference, ratio = _curves_and_ratio(curve, reference)
    return np.where(reference > 0, reference * np.maximum.accumulate(np.maximum(ratio, 1)), curve)


def pyramid(curves: ArrayLike, sizes: ArrayLike) -> Floats:
    """Put survival curves in hazard-rate order by the pyramid of projections.

    Mixtures of neighbouring groups are projected from the widest down to single groups, each between the two wider
    mixtures that contain it. For two groups this is Mukerjee's (1996) estimator.

    Parameters
    ----------
    curves : array_like of shape (n_groups, n_times)
        The unordered curves at increasing times, the group that is to live longest first.
    sizes : array_like of shape (n_groups,)
        The groups' weights in the mixtures.

    Returns
    -------
    ndarray of shape (n_groups, n_times)
        The ordered curves.

    References
    ----------
    Arnold, El Barmi, Mukerjee and Ziegel (2024), (2.1) to (2.3).

    Examples
    --------
    >>> so.closed_form.pyramid([[0.8, 0.4], [0.4, 0.4]], sizes=[10, 10]).round(3)
    array([[0.8  , 0.533], [0.4  , 0.267]])
    """
    curves = checked_curve("curves", curves)
    sizes = checked("sizes", sizes, curves.shape[:1])
    row = [np.average(curves, axis=0, weights=sizes)]
    for width in range(len(curves) - 1, 0, -1):
        wider = row
        row = []
        for first in range(len(wider) + 1):
            members = slice(first, first + width)
            mixture = np.average(curves[members], axis=0, weights=sizes[members])
            if first == 0:
                row.append(least_above(mixture, wider[0]))
            elif first == len(wider):
                row.append(greatest_below(mixture, wider[-1]))
            else:
                longer, shorter = wider[first - 1], wider[first]
                lowered = greatest_below(least_above(mixture, shorter), longer)
                raised = least_above(greatest_below(mixture, longer), shorter)
                row.append((lowered + raised) / 2)
    return np.array(row)


def _curves_and_ratio(curve: ArrayLike, reference: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """The two checked curves, and curve / reference, which is taken as 1 where the reference is 0."""
    curve = checked_curve("curve", curve)
    reference = checked_curve("reference", reference, curve.shape)
    return curve, reference, np.divide(curve, reference, out=np.ones(curve.shape), where=reference > 0)

"""Hazard-rate projections by running minima and maxima (Arnold, El Barmi, Mukerjee and Ziegel 2024)."""

from typing import Any

import numpy as np

from stochopt.arrays import Floats
from stochopt.closed_form.checks import checked, checked_curve


def greatest_below(curve: Any, reference: Any) -> Floats:
    """The greatest curve below ``curve`` whose ratio to ``reference`` never rises (Rojo and Samaniego 1993).

    It is reference(x) times the minimum of curve / reference up to x.

    >>> so.closed_form.greatest_below([0.4, 0.4], reference=[0.8, 0.4])
    array([0.4, 0.2])
    """
    _, reference, ratio = _ratio(curve, reference)
    return reference * np.minimum.accumulate(np.minimum(ratio, 1))


def least_above(curve: Any, reference: Any) -> Floats:
    """The least curve above ``curve`` whose ratio to ``reference`` never falls (Rojo and Samaniego 1993).

    It is reference(x) times the maximum of curve / reference up to x, and ``curve`` once the reference is 0.

    >>> so.closed_form.least_above([0.8, 0.4], reference=[0.4, 0.4])
    array([0.8, 0.8])
    """
    curve, reference, ratio = _ratio(curve, reference)
    return np.where(reference > 0, reference * np.maximum.accumulate(np.maximum(ratio, 1)), curve)


def pyramid(curves: Any, sizes: Any) -> Floats:
    """Curves in hazard-rate order, longest-lived first, from unordered ones: (2.1) to (2.3) of Arnold et al.

    Mixtures of neighbouring groups, weighted by ``sizes``, are projected from the widest down to
    single groups. For two groups this is Mukerjee's (1996) estimator.

    >>> so.closed_form.pyramid([[0.8, 0.4], [0.4, 0.4]], sizes=[10, 10]).round(3)
    array([[0.8  , 0.533], [0.4  , 0.267]])
    """
    curves = checked_curve("curves", curves)
    sizes = checked("sizes", sizes, curves.shape[:1])
    row = [np.average(curves, axis=0, weights=sizes)]
    for width in range(len(curves) - 1, 0, -1):
        above, row = row, []
        for first in range(len(above) + 1):
            mixture = np.average(curves[first : first + width], axis=0, weights=sizes[first : first + width])
            if first == 0:
                row.append(least_above(mixture, above[0]))
            elif first == len(above):
                row.append(greatest_below(mixture, above[-1]))
            else:
                longer, shorter = above[first - 1], above[first]
                lowered = greatest_below(least_above(mixture, shorter), longer)
                raised = least_above(greatest_below(mixture, longer), shorter)
                row.append((lowered + raised) / 2)
    return np.array(row)


def _ratio(curve: Any, reference: Any) -> tuple[Floats, Floats, Floats]:
    curve = checked_curve("curve", curve)
    reference = checked_curve("reference", reference, curve.shape)
    return curve, reference, np.divide(curve, reference, out=np.ones(curve.shape), where=reference > 0)

"""Groups of normal values: their variances, and intervals for pooled means (Park 2011, sections 4.2 to 4.4)."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from stochopt.arrays import Floats, Integers
from stochopt.errors import DataError


class MeanSamples:
    def __init__(
        self, values: Floats, codes: Integers, labels: Sequence[Hashable], variance: Any, ratios: Any, level: float
    ) -> None:
        self._labels, self._tail = labels, 0.5 + level / 2
        self._sizes = sizes = np.bincount(codes)
        self.means = np.bincount(codes, values) / sizes
        self._squares = np.bincount(codes, (values - self.means[codes]) ** 2)
        kind = variance if isinstance(variance, str) else "known"
        if kind not in ("equal", "separate") and isinstance(variance, str):
            raise DataError(f'variance must be "equal", "separate", a number or a dict by group; got {variance!r}.')
        if ratios is not None and kind != "equal":
            raise DataError('ratios goes with variance="equal": the variances are then one unknown times the ratios.')
        self._separate, self._freedom = kind == "separate", np.full(len(sizes), np.inf)
        if kind == "known":
            variances = self._positive("variance", variance)
        elif self._separate:
            self._require_more_than(1, "Separate variances need")
            self._freedom = sizes - 1.0
            variances = self._squares / self._freedom
        else:
            if len(values) == len(sizes):
                raise DataError("Every group has one value, so the variance cannot be estimated; give it as variance=.")
            shape = self._positive("ratios", 1.0 if ratios is None else ratios)
            self._freedom[:] = len(values) - len(sizes)
            variances = shape * (self._squares / shape).sum() / self._freedom
        if (flat := variances <= (1e-14 * self.means) ** 2).any():
            raise DataError(f"The values of group {labels[int(np.argmax(flat))]!r} do not vary, so its variance is 0.")
        self.precisions = sizes / variances
        self.half_widths = special.stdtrit(self._freedom, self._tail) / np.sqrt(self.precisions)

    def limits(self, members: list[int], pooling: int | str) -> Floats:
        """The interval for a weighted mean of some groups."""
        means, weights = self.means[members], self.precisions[members]
        half_width = (self.half_widths[members] ** -2).sum() ** -0.5  # (4.13)
        several = self._separate and len(members) > 1
        if several and pooling in (2, "fiducial"):  # (4.14)
            self._require_more_than(3, "Method 2 and the fiducial limits (use pooling=1 or 3 otherwise) need", members)
            weights = weights * (self._sizes[members] - 3) / (self._sizes[members] - 1)
        centre = self._common_mean(members) if several and pooling == 3 else np.average(means, weights=weights)
        if several and pooling == "fiducial":
            scales = weights / weights.sum() / np.sqrt(self.precisions[members])
            half_width = _quantile_of_t_sum(scales, self._freedom[members], self._tail)
        return centre + np.array([-half_width, half_width])

    def errors(self, rng: np.random.Generator, count: int) -> Floats:
        """Draws of each mean's error, from its pivotal distribution."""
        draws = rng.standard_normal((count, len(self.means))) / np.sqrt(self.precisions)
        if np.isinf(self._freedom[0]):
            return draws
        freedom = self._freedom if self._separate else self._freedom[:1]
        return draws / np.sqrt(rng.chisquare(freedom, (count, len(freedom))) / freedom)

    def _common_mean(self, members: list[int]) -> float:
        """Method 3: the maximum likelihood estimate if the means are equal. The likelihood can have several peaks."""
        means, sizes, squares = self.means[members], self._sizes[members], self._squares[members]
        candidates = np.append(means, np.linspace(means.min(), means.max(), 21))
        for _ in range(2000):
            spreads = squares + sizes * (means - candidates[:, None]) ** 2
            previous, candidates = candidates, (sizes**2 / spreads) @ means / (sizes**2 / spreads).sum(axis=1)
            if np.abs(candidates - previous).max() <= 1e-12 * np.ptp(means):
                break
        return float(candidates[np.argmin(np.log(spreads) @ sizes)])

    def _positive(self, name: str, given: Any) -> Floats:
        by_group = hasattr(given, "keys") or isinstance(given, Mapping)
        numbers = [given.get(label) if by_group else given for label in self._labels]
        for label, number in zip(self._labels, numbers):
            if not isinstance(number, Real) or not 0 < float(number) < np.inf:
                raise DataError(f"{name} must give group {label!r} a positive number; got {number!r}.")
        return np.array(numbers, dtype=float)

    def _require_more_than(self, count: int, who: str, members: list[int] | None = None) -> None:
        for group in members or range(len(self._sizes)):
            if self._sizes[group] <= count:
                words = {1: "one value", 3: "three values"}[count]
                raise DataError(
                    f"{who} more than {words} a group; group {self._labels[group]!r} has {self._sizes[group]}."
                )


def _quantile_of_t_sum(scales: Floats, freedoms: Floats, probability: float) -> float:
    """A quantile of a weighted sum of independent t variables, (4.16), by convolving their distributions."""
    from scipy.signal import fftconvolve

    reach = 4 * scales @ special.stdtrit(freedoms, max(0.9999, probability))
    edges = np.linspace(-reach, reach, 2**14)
    masses = np.ones(1)
    for scale, freedom in zip(scales, freedoms):
        masses = fftconvolve(masses, np.diff(special.stdtr(freedom, edges / scale)))
    upper_edges = (np.arange(len(masses)) - len(masses) / 2 + 1) * (edges[1] - edges[0])
    return float(np.interp(probability, np.cumsum(masses) + (1 - masses.sum()) / 2, upper_edges))

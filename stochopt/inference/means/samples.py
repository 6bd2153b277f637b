"""Groups of normal values: their variances, and intervals for pooled means (Park 2011, sections 4.2 to 4.4)."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real

import numpy as np
from scipy import special

from stochopt.arrays import Floats, Integers
from stochopt.errors import DataError

ByGroup = float | Mapping[Hashable, float]  # one number for all groups, or one for each

# A standard deviation below this share of the mean is only the rounding error of equal values.
_NO_SPREAD = 1e-14
# The common mean is sought from the groups' means and from this many points between them, so as to miss no peak.
_STARTS = 21
_MOST_ITERATIONS = 2000
# The search ends once it moves by this share of the means' range, which is little more than rounding.
_SETTLED = 1e-12
# A t density is convolved on this many points, out to four times this quantile: fine and wide enough for five digits.
_GRID_POINTS = 2**14
_FAR_QUANTILE = 0.9999


class NormalSamples:
    """Independent normal samples, in which `values[i]` belongs to the group `labels[codes[i]]`.

    `variance`, `ratios` and `level` are the arguments of `ordered_means`.

    Attributes
    ----------
    means, precisions, half_widths : ndarray of shape (n_groups,)
        Each group's sample mean, the reciprocal of that mean's variance, and half the width of its ordinary t
        interval, which is the normal one if the variance is known.
    """

    def __init__(
        self,
        values: Floats,
        codes: Integers,
        labels: Sequence[Hashable],
        variance: str | ByGroup,
        ratios: ByGroup | None,
        level: float,
    ) -> None:
        self._labels = labels
        self._upper_probability = 0.5 + level / 2
        self._sizes = sizes = np.bincount(codes)
        self.means = np.bincount(codes, values) / sizes
        self._sums_of_squares = np.bincount(codes, (values - self.means[codes]) ** 2)
        kind = variance if isinstance(variance, str) else None
        if kind not in ("equal", "separate", None):
            raise DataError(f'variance must be "equal", "separate", a number or a dict by group; got {variance!r}.')
        if ratios is not None and kind != "equal":
            raise DataError('ratios goes with variance="equal": the variances are then one unknown times the ratios.')
        self._separate = kind == "separate"
        self._df = np.full(len(sizes), np.inf)  # the degrees of freedom of each group's variance
        if not isinstance(variance, str):
            variances = self._positive_by_group("variance", variance)
        elif self._separate:
            self._require_more_than(1, "Separate variances need more than one value")
            self._df = sizes - 1.0
            variances = self._sums_of_squares / self._df
        else:
            if len(values) == len(sizes):
                raise DataError("Every group has one value, so the variance cannot be estimated; give it as variance=.")
            relative = self._positive_by_group("ratios", 1.0 if ratios is None else ratios)
            self._df[:] = len(values) - len(sizes)
            variances = relative * (self._sums_of_squares / relative).sum() / self._df
        if (flat := variances <= (_NO_SPREAD * self.means) ** 2).any():
            raise DataError(f"The values of group {labels[int(np.argmax(flat))]!r} do not vary, so its variance is 0.")
        self.precisions = sizes / variances
        self.half_widths = special.stdtrit(self._df, self._upper_probability) / np.sqrt(self.precisions)

    def pooled_limits(self, members: list[int], pooling: int | str) -> Floats:
        """The lower and upper limits for a weighted mean of some groups. `pooling` is as in `ordered_means`."""
        if not self._separate or len(members) == 1:
            pooling = 1  # the others differ from it only in how they pool separate variances
        weights = self.precisions[members]
        half_width = (self.half_widths[members] ** -2).sum() ** -0.5  # (4.13)
        if pooling in (2, "fiducial"):  # (4.14), with unbiased estimates of the precisions
            need = "Method 2 and the fiducial limits (use pooling=1 or 3 otherwise) need more than three values"
            self._require_more_than(3, need, members)
            weights = weights * (self._sizes[members] - 3) / (self._sizes[members] - 1)
        centre = self._common_mean(members) if pooling == 3 else np.average(self.means[members], weights=weights)
        if pooling == "fiducial":
            scales = weights / weights.sum() / np.sqrt(self.precisions[members])
            half_width = _quantile_of_t_sum(scales, self._df[members], self._upper_probability)
        return centre + np.array([-half_width, half_width])

    def draw_errors(self, rng: np.random.Generator, count: int) -> Floats:
        """Draws of each mean's error from its pivotal distribution, normal or t, with shape (count, n_groups)."""
        draws = rng.standard_normal((count, len(self.means))) / np.sqrt(self.precisions)
        if np.isinf(self._df[0]):
            return draws
        df = self._df if self._separate else self._df[:1]  # groups that share a variance share its draw
        return draws / np.sqrt(rng.chisquare(df, (count, len(df))) / df)

    def _common_mean(self, members: list[int]) -> float:
        """The maximum likelihood estimate of a mean that some groups share (Park's method 3).

        It minimises the sum over groups of n log(sum of squares about it), which can have several minima. So the
        fixed-point iteration, a mean weighted by the precisions about the last one, runs from many starts.
        """
        means = self.means[members]
        sizes = self._sizes[members]
        candidates = np.append(means, np.linspace(means.min(), means.max(), _STARTS))
        for _ in range(_MOST_ITERATIONS):
            squares = self._sums_of_squares[members] + sizes * (means - candidates[:, None]) ** 2
            precisions = sizes**2 / squares
            previous = candidates
            candidates = precisions @ means / precisions.sum(axis=1)
            if np.abs(candidates - previous).max() <= _SETTLED * np.ptp(means):
                break
        return float(candidates[np.argmin(np.log(squares) @ sizes)])

    def _positive_by_group(self, name: str, given: ByGroup) -> Floats:
        """Each group's number from the argument called `name`, or DataError unless all are positive and finite."""
        numbers = [given.get(label) if hasattr(given, "get") else given for label in self._labels]
        for label, number in zip(self._labels, numbers):
            if not isinstance(number, Real) or not 0 < float(number) < np.inf:
                raise DataError(f"{name} must give group {label!r} a positive number; got {number!r}.")
        return np.array(numbers, dtype=float)

    def _require_more_than(self, count: int, need: str, members: list[int] | None = None) -> None:
        """Raise DataError, opening with `need`, unless each of `members` (by default all) has over `count` values."""
        for group in members or range(len(self._sizes)):
            if self._sizes[group] <= count:
                raise DataError(f"{need} a group; group {self._labels[group]!r} has {self._sizes[group]}.")


def _quantile_of_t_sum(scales: Floats, dfs: Floats, probability: float) -> float:
    """A quantile of a weighted sum of independent t variables, (4.16), by convolving their distributions."""
    from scipy.signal import fftconvolve

    extent = 4 * scales @ special.stdtrit(dfs, max(_FAR_QUANTILE, probability))
    edges = np.linspace(-extent, extent, _GRID_POINTS)
    masses = np.ones(1)
    for scale, df in zip(scales, dfs):
        masses = fftconvolve(masses, np.diff(special.stdtr(df, edges / scale)))
    upper_edges = (np.arange(len(masses)) - len(masses) / 2 + 1) * (edges[1] - edges[0])
    cdf = np.cumsum(masses) + (1 - masses.sum()) / 2  # half of the mass beyond the grid lies below it
    return float(np.interp(probability, cdf, upper_edges))

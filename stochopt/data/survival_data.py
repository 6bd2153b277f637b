"""SurvivalData: every kind of observation as an interval (left, right]."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stochopt.arrays import Flags, Floats, Integers
from stochopt.data.case_weights import read_case_weights, with_mean_one
from stochopt.data.columns import Column, gather, leading, require_aligned
from stochopt.data.covariates import Covariate, covariate_columns, require_variation
from stochopt.data.events import event_flags
from stochopt.data.foreign import scipy_columns, sksurv_fields
from stochopt.data.labels import SINGLE_GROUP, label_index, listing
from stochopt.data.risk_sets import warn_of_empty_risk_sets
from stochopt.data.rows import Rows
from stochopt.data.sample import Sample
from stochopt.data.times import as_times, merge_rounding
from stochopt.data.weights import check_own_weights, weight_table
from stochopt.errors import DataError, warn


@dataclass(frozen=True, eq=False, repr=False)
class SurvivalData:
    """Checked lifetimes in one or more groups. Build it with a named constructor.

    Arguments are arrays, or column names with ``data=``. Durations count in days. Labels keep
    their type, and ``groups`` lists them; a single sample has the label ``"all"``. If ``group`` is a list
    of columns, the groups are their combinations and the labels are tuples.

    >>> so.SurvivalData.right_censored("years", "died", group="stage", data=so.datasets.load("larynx"))
    SurvivalData(right-censored, 50 subjects, 22 events, groups 1, 2)
    """

    groups: tuple[Hashable, ...]
    _sample: Sample

    @classmethod
    def right_censored(
        cls,
        time: Any,
        event: Any = None,
        group: Any = None,
        *,
        entry: Any = None,
        start: Any = None,
        counts: Any = None,
        case_weights: Any = None,
        covariates: Any = None,
        event_value: Any = None,
        data: Any = None,
    ) -> "SurvivalData":
        """Times at which subjects had the event, or were last seen without it.

        An event at x adds log(S(x-) - S(x)) to the log-likelihood, a censoring adds log S(x), and
        a late ``entry`` at e subtracts log S(e). Curves are conditional on outliving ``start``,
        by default the first entry. ``counts`` repeats rows. ``event`` is 0/1, boolean or plain
        words (dead/alive, yes/no); any other coding needs ``event_value``: the value, or list of
        values, that means an event. Times written as "12+" are censored, and need no ``event``.
        ``covariates`` names up to three numeric or ordered columns, for ``method="smooth"``.
        ``case_weights`` multiply the subjects' terms. Unlike that of ``counts``, their scale changes nothing.

        >>> so.SurvivalData.right_censored([3, 5, 8], [2, 1, 2], event_value=2)
        SurvivalData(right-censored, 3 subjects, 2 events)
        """
        columns = gather(
            data, time=time, event=event, group=group, entry=entry, counts=counts, case_weights=case_weights
        )
        _require(columns, "time")
        columns["time"], marked = columns["time"].without_plus_signs()
        left, died = columns["time"].times(), ~marked
        if event is not None:
            died = event_flags(columns["event"], event_value)
            columns["event"].reject(died & marked, "this is an event, but a + marks its time as censored")
        elif not marked.any():
            raise DataError("Argument 'event' is required, unless censored times are written like 12+.")
        right = np.where(died, left, np.inf)
        return cls._from_columns("right-censored", left, right, columns, start, covariate_columns(covariates, data))

    @classmethod
    def interval_censored(
        cls,
        left: Any,
        right: Any,
        group: Any = None,
        *,
        entry: Any = None,
        start: Any = None,
        counts: Any = None,
        case_weights: Any = None,
        covariates: Any = None,
        data: Any = None,
    ) -> "SurvivalData":
        """Events known to lie in (left, right]; each adds log(S(left) - S(right)).

        Equal ends are an exact time, an empty or infinite ``right`` is right censoring, and an
        empty ``left`` is 0. The other arguments are those of `right_censored`.

        >>> so.SurvivalData.interval_censored([None, 2, 3, 4], [3, 5, 3, None])
        SurvivalData(interval-censored, 4 subjects, 3 events)
        """
        columns = gather(
            data, left=left, right=right, group=group, entry=entry, counts=counts, case_weights=case_weights
        )
        _require(columns, "left", "right")
        columns["left"].check_open_ends("time 0")
        columns["right"].check_open_ends("right censoring")
        lower = columns["left"].times(allow_missing=True)
        upper = columns["right"].times(allow_missing=True, allow_infinite=True)
        columns["left"].reject(np.isnan(lower) & np.isnan(upper), "both ends of the interval are missing")
        lower, upper = np.where(np.isnan(lower), 0.0, lower), np.where(np.isnan(upper), np.inf, upper)
        return cls._from_columns("interval-censored", lower, upper, columns, start, covariate_columns(covariates, data))

    @classmethod
    def current_status(
        cls,
        time: Any,
        occurred: Any,
        group: Any = None,
        *,
        counts: Any = None,
        case_weights: Any = None,
        covariates: Any = None,
        event_value: Any = None,
        data: Any = None,
    ) -> "SurvivalData":
        """One inspection a subject: it adds log(1 - S(time)) if the event had occurred, else log S(time).

        >>> so.SurvivalData.current_status([1, 2, 3], ["no", "yes", "yes"])
        SurvivalData(current-status, 3 subjects, 2 events)
        """
        columns = gather(data, time=time, occurred=occurred, group=group, counts=counts, case_weights=case_weights)
        _require(columns, "time", "occurred")
        times, happened = columns["time"].times(), event_flags(columns["occurred"], event_value)
        left, right = np.where(happened, -np.inf, times), np.where(happened, times, np.inf)
        return cls._from_columns("current-status", left, right, columns, None, covariate_columns(covariates, data))

    @classmethod
    def size_biased(
        cls,
        value: Any,
        group: Any = None,
        *,
        weight: Any,
        counts: Any = None,
        case_weights: Any = None,
        data: Any = None,
    ) -> "SurvivalData":
        """Values sampled with probability proportional to a known weight w; each adds log(w(x) dF(x) / E w).

        ``weight`` is a function of the value, or a dict of them by group. Fits and tests are about
        the underlying, unbiased distributions (Chang 2014, chapter 3).

        >>> lengths = so.SurvivalData.size_biased([1, 3], weight=lambda x: x)
        >>> round(so.fit(lengths)["all"](2), 6)
        0.25
        """
        columns = gather(data, value=value, group=group, counts=counts, case_weights=case_weights)
        _require(columns, "value")
        columns["time"] = columns.pop("value")
        values = columns["time"].times()
        plain = cls._from_columns("size-biased", values, values, columns, None)
        table = weight_table(weight, plain.groups, plain._sample.rows.times)
        codes, labels = columns["group"].groups() if "group" in columns else (np.zeros(len(values), int), plain.groups)
        codes = np.array([plain.groups.index(label) if label in plain.groups else -1 for label in labels])[codes]
        counted = np.all(
            [columns[name].numbers() > 0 for name in ("counts", "case_weights") if name in columns], axis=0
        )
        check_own_weights(table, plain._sample.rows.times, columns["time"], np.where(counted, codes, -1))
        return cls(plain.groups, replace(plain._sample, size_weights=table))

    @classmethod
    def from_sksurv(cls, outcomes: Any, group: Any = None, *, case_weights: Any = None) -> "SurvivalData":
        """Right-censored data from scikit-survival's structured array of (event, time).

        >>> outcomes = np.array([(True, 3.0), (False, 5.0)], dtype=[("died", bool), ("days", float)])
        >>> so.SurvivalData.from_sksurv(outcomes, group=["a", "b"])
        SurvivalData(right-censored, 2 subjects, 1 events, groups 'a', 'b')
        """
        event, time = sksurv_fields(outcomes)
        # The flags go without their name, since True is the event whatever the field is called.
        return cls.right_censored(time, outcomes[event], group, case_weights=case_weights, data=outcomes)

    @classmethod
    def from_scipy(cls, samples: Any) -> "SurvivalData":
        """Data from a ``scipy.stats.CensoredData``, or from a dict of them by group.

        >>> from scipy.stats import CensoredData
        >>> so.SurvivalData.from_scipy({"a": CensoredData([1, 2], right=[3]), "b": CensoredData(left=[4])})
        SurvivalData(interval-censored, 4 subjects, 3 events, groups 'a', 'b')
        """
        left, right, group = scipy_columns(samples)
        from_zero = np.where(np.isneginf(left), 0.0, left)
        if ((from_zero == right) | np.isinf(right)).all():
            return cls.right_censored(from_zero, from_zero == right, group)
        if not (right == 0).any():
            return cls.interval_censored(from_zero, right, group)
        # SciPy's left censoring includes the events at time 0, which the interval (0, right] would not.
        columns = gather(None, left=from_zero, right=right, group=group)
        lower = np.where(np.isneginf(left) & (right > 0), -np.inf, columns["left"].times())
        return cls._from_columns("interval-censored", lower, columns["right"].times(allow_infinite=True), columns, None)

    @classmethod
    def _from_columns(
        cls,
        kind: str,
        left: Floats,
        right: Floats,
        columns: dict[str, Column],
        start: Any,
        by_covariate: dict[Hashable, Column] | None = None,
    ) -> "SurvivalData":
        size, by_covariate = len(left), by_covariate or {}
        require_aligned([leading(list(columns.values())), *by_covariate.values()])
        covariates = tuple(Covariate.of(name, column) for name, column in by_covariate.items())
        values = np.array([each.read(by_covariate[each.name]) for each in covariates]).reshape(-1, size).T
        _check_one_unit([columns[name] for name in ("time", "left", "right", "entry") if name in columns])
        entry = columns["entry"].times() if "entry" in columns else np.full(size, -np.inf)
        counts = columns["counts"].counts() if "counts" in columns else np.ones(size)
        codes, labels = columns["group"].groups() if "group" in columns else (np.zeros(size, int), (SINGLE_GROUP,))
        weights = None
        if "case_weights" in columns:
            weights = read_case_weights(columns["case_weights"], counts, codes, labels)
            counts = np.where(weights > 0, counts, 0.0)
        merged = merge_rounding(np.concatenate([left, right, entry, [_checked_start(start)]]))
        (left, right, entry), origin = merged[:-1].reshape(3, size), float(merged[-1])

        lead = columns["left" if "left" in columns else "time"]
        lead.reject(left > right, "the left end is above the right end")
        exit_time = np.where(np.isfinite(right), right, left)
        if "entry" in columns:
            columns["entry"].reject(entry > exit_time, "the entry is after the exit")
        # Whoever enters was seen without the event then, which narrows an interval around the entry.
        left = np.maximum(left, entry)
        lead.reject(
            (left < origin) & (origin < right) & np.isfinite(right),
            f"the interval contains start={origin:g}, so the subject may not have reached it; "
            "choose a start that no interval contains",
        )
        kept = _informative(entry, exit_time, counts, origin)
        codes, labels = _remaining_groups(codes, labels, counts > 0, kept)
        rows = Rows.distinct(
            codes[kept],
            left[kept],
            right[kept],
            np.maximum(entry, origin)[kept],
            counts[kept],
            values[kept],
            None if weights is None else with_mean_one(weights, counts, kept),
        )
        require_variation(covariates, rows.covariates)
        warn_of_empty_risk_sets(rows, labels)
        factors = columns["group"].factors() if "group" in columns else ()
        return cls(labels, Sample(labels, rows, kind, factors=factors, covariates=covariates))

    def to_frame(self) -> pd.DataFrame:
        """The rows as they were understood, sorted, with a ``count`` for those that are alike.

        The event lies in (``left``, ``right``]: the two are equal for an exact time, and ``right`` is inf
        for a censored one. ``time`` is the last finite end. ``entry``, and a ``left`` before time 0, are -inf if none.

        >>> so.SurvivalData.right_censored([3, 5, 3], [1, 0, 1]).to_frame()
          group  time  event  left  right  entry  count
        0   all   3.0   True   3.0    3.0   -inf      2
        1   all   5.0  False   5.0    inf   -inf      1
        """
        rows, weights = self._sample.rows, self._sample.size_weights
        columns = {"group": label_index(self.groups)[rows.group], "time": rows.exit, "event": rows.has_event}
        columns |= {"left": rows.left, "right": rows.right, "entry": rows.entry, "count": rows.subjects.astype(int)}
        if rows.weights is not None:
            columns["case_weight"] = rows.weights
        if weights is not None:
            columns["weight"] = weights[rows.group, np.searchsorted(rows.times, rows.right)]
        frame = pd.DataFrame(columns, copy=True)
        for covariate, values in zip(self._sample.covariates, rows.covariates.T):
            levels = covariate.levels
            shown = (
                values.copy() if levels is None else pd.Categorical.from_codes(values.astype(int), levels, ordered=True)
            )
            frame.insert(frame.shape[1], covariate.name, shown, allow_duplicates=True)
        return frame

    def __len__(self) -> int:
        return int(self._sample.rows.subjects.sum())

    def __repr__(self) -> str:
        rows = self._sample.rows
        events = int(rows.subjects[rows.has_event].sum())
        groups = "" if self.groups == (SINGLE_GROUP,) else f", groups {listing(self.groups)}"
        names = [covariate.name for covariate in self._sample.covariates]
        covariates = f", covariates {listing(names)}" if names else ""
        further = groups + covariates + ", case weights" * (rows.weights is not None)
        return f"SurvivalData({self._sample.declared_kind}, {len(self)} subjects, {events} events{further})"


def sample_of(data: Any) -> Sample:
    """The way in for the rest of the package. It is a function so that users see no further attribute."""
    if not isinstance(data, SurvivalData):
        raise DataError(
            f"data must be a SurvivalData; got {type(data).__name__}. "
            "Build one with so.SurvivalData.right_censored(time, event, group, data=table)."
        )
    return data._sample


def data_of(sample: Sample) -> SurvivalData:
    """The way back, for handing a resample to a user's function."""
    return SurvivalData(sample.groups, sample)


def _require(columns: dict[str, Column], *names: str) -> None:
    for name in names:
        if name not in columns:
            raise DataError(f"Argument {name!r} is required; got None.")


def _checked_start(start: Any) -> float:
    if start is None:
        return -np.inf
    value = as_times(start)
    if value.ndim or not 0 <= value < np.inf:
        raise DataError(f"start must be one finite time, 0 or more; got {start!r}.")
    return float(value)


def _check_one_unit(columns: list[Column]) -> None:
    durations = [column for column in columns if column.holds_durations()]
    for column in columns if durations else []:
        numbers = column.numbers(allow_missing=True)
        if not column.holds_durations() and (np.isfinite(numbers) & (numbers != 0)).any():
            raise DataError(
                f"{durations[0].title} holds durations but {column.title} holds plain numbers, "
                "whose unit is unknown; give both in the same way."
            )


def _informative(entry: Floats, exit_time: Floats, counts: Floats, start: float) -> Flags:
    """Mark the rows that enter the likelihood, and report the others."""
    instant = entry == exit_time
    early = (exit_time <= start) & ~instant
    for unused, reason in (
        (instant, "entry equal to exit"),
        (early, f"an exit at or before start={start:g}"),
    ):
        if total := int(counts[unused].sum()):
            rows = "1 row has" if total == 1 else f"{total} rows have"
            warn(f"{rows} {reason}. Such rows carry no information and are left out.")
    return ~instant & ~early & (counts > 0)


def _remaining_groups(
    codes: Integers, labels: tuple[Hashable, ...], counted: Flags, kept: Flags
) -> tuple[Integers, tuple[Hashable, ...]]:
    present = np.bincount(codes[counted], minlength=len(labels)) > 0
    if not present.any():
        raise DataError("The data have no rows: every count is 0.")
    emptied = present & (np.bincount(codes[kept], minlength=len(labels)) == 0)
    if emptied.any():
        label = labels[int(np.argmax(emptied))]
        raise DataError(f"Group {label!r} has no rows that are observed after their entry and the start.")
    return (np.cumsum(present) - 1)[codes], tuple(label for label, used in zip(labels, present) if used)

"""SurvivalData: every kind of observation as an interval (left, right]."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stochopt.arrays import TimeLike
from stochopt.data.argument_types import ColumnLike, ColumnsLike, EventValue, SizeWeight, Table
from stochopt.data.assembly import assemble, group_codes
from stochopt.data.causes import ends_of_rows, read_causes
from stochopt.data.columns import Column, gather
from stochopt.data.covariates import covariate_columns
from stochopt.data.events import event_flags
from stochopt.data.foreign import ScipyIds, scipy_columns, scipy_ids, sksurv_fields
from stochopt.data.labels import SINGLE_GROUP, label_index, listing
from stochopt.data.sample import Sample
from stochopt.data.size_bias import check_own_weights, weight_table
from stochopt.errors import DataError

if TYPE_CHECKING:
    from scipy.stats import CensoredData


@dataclass(frozen=True, eq=False, repr=False)
class SurvivalData:
    """Checked lifetimes in one or more groups.

    Build it with `right_censored`, `interval_censored`, `current_status`, `competing_risks`, `size_biased`,
    `from_sksurv` or `from_scipy`. Their arguments are arrays, or column names with ``data=``. Durations count in days.
    ``len(data)`` is the number of subjects: with ``id``, of distinct ones.

    Attributes
    ----------
    groups : tuple
        The groups' labels, which keep their type: sorted, or in a categorical's order. A single sample has the
        label ``"all"``. If ``group`` was a list of columns, the labels are tuples.

    Examples
    --------
    >>> so.SurvivalData.right_censored("years", "died", group="stage", data=so.datasets.load("larynx"))
    SurvivalData(right-censored, 50 subjects, 22 events, groups 1, 2)
    """

    groups: tuple[Hashable, ...]
    _sample: Sample

    @property
    def causes(self) -> tuple[Hashable, ...]:
        """The labels of competing risks: sorted, or in a categorical's order. Other data have none.

        Examples
        --------
        >>> so.SurvivalData.competing_risks([2, 3, 5], ["relapse", "censored", "death"]).causes
        ('death', 'relapse')
        """
        return self._sample.causes

    @classmethod
    def right_censored(
        cls,
        time: ColumnLike,
        event: ColumnLike | None = None,
        group: ColumnsLike | None = None,
        *,
        entry: ColumnLike | None = None,
        start: TimeLike | None = None,
        counts: ColumnLike | None = None,
        case_weights: ColumnLike | None = None,
        id: ColumnLike | None = None,
        covariates: ColumnsLike | None = None,
        event_value: EventValue = None,
        data: Table | None = None,
    ) -> "SurvivalData":
        """Times at which subjects had the event, or were last seen without it.

        An event at x adds log(S(x-) - S(x)) to the log-likelihood, a censoring adds log S(x), and
        a late ``entry`` at e subtracts log S(e).

        Parameters
        ----------
        time : array_like or column name
            The time of the event or censoring, 0 or more. Times written as "12+" are censored.
        event : array_like or column name, optional
            Whether the event was seen. It is required unless censored times are written as "12+".
        group : array_like, column name, list of these or DataFrame, optional
            Each row's group. With several columns the groups are their combinations, and the labels are tuples.
            By default there is one group, ``"all"``.
        entry : array_like or column name, optional
            The time at which each subject came under observation (left truncation). By default, before time 0.
        start : float or timedelta, optional
            Curves are conditional on outliving this time, by default the first entry.
        counts : array_like or column name, optional
            The whole number of subjects that each row stands for, by default 1.
        case_weights : array_like or column name, optional
            Inverse-probability or survey weights, which multiply the subjects' terms in the log-likelihood.
            Unlike that of counts, their scale changes nothing, overall or in any one group.
        id : array_like or column name, optional
            Each row's subject, or other cluster. Rows with one id are one independent unit, in whichever groups.
        covariates : column name, named Series, list of these, dict or DataFrame, optional
            Numbers, booleans and factors (text or categoricals), for an estimator that takes covariates.
        event_value : scalar or list, optional
            The value, or values, that mean an event; all others mean none. It is needed for any coding but 0/1,
            booleans and plain words (dead/alive, yes/no).
        data : DataFrame, dict or structured array, optional
            The table in which column names are looked up. It may be of pandas, polars or Arrow.

        Returns
        -------
        SurvivalData
            The checked data.

        Raises
        ------
        DataError
            If a value is missing or invalid. The message names the column, the row and the cause.

        Warns
        -----
        StochoptWarning
            If rows are left out, late entry leaves a risk set empty, or the coding of ``event`` is in doubt.

        Examples
        --------
        >>> so.SurvivalData.right_censored([3, 5, 8], [2, 1, 2], event_value=2)
        SurvivalData(right-censored, 3 subjects, 2 events)
        """
        columns = gather(
            data, time=time, event=event, group=group, entry=entry, counts=counts, case_weights=case_weights, id=id
        )
        _require(columns, "time")
        columns["time"], marked = columns["time"].without_plus_signs()
        left = columns["time"].times()
        died = ~marked
        if event is not None:
            died = event_flags(columns["event"], event_value)
            columns["event"].reject(died & marked, "this is an event, but a + marks its time as censored")
        elif not marked.any():
            raise DataError("Argument 'event' is required, unless censored times are written like 12+.")
        right = np.where(died, left, np.inf)
        return cls._of(assemble("right-censored", left, right, columns, start, covariate_columns(covariates, data)))

    @classmethod
    def interval_censored(
        cls,
        left: ColumnLike,
        right: ColumnLike,
        group: ColumnsLike | None = None,
        *,
        entry: ColumnLike | None = None,
        start: TimeLike | None = None,
        counts: ColumnLike | None = None,
        case_weights: ColumnLike | None = None,
        id: ColumnLike | None = None,
        covariates: ColumnsLike | None = None,
        data: Table | None = None,
    ) -> "SurvivalData":
        """Events known to lie in intervals (left, right].

        Each adds log(S(left) - S(right)) to the log-likelihood. Equal ends are an exact time.

        Parameters
        ----------
        left : array_like or column name
            The last time at which the event had not occurred. An empty value is 0.
        right : array_like or column name
            The first time at which it had. An empty or infinite value is right censoring.
        group : array_like, column name, list of these or DataFrame, optional
            Each row's group. With several columns the groups are their combinations, and the labels are tuples.
            By default there is one group, ``"all"``.
        entry : array_like or column name, optional
            The time at which each subject came under observation (left truncation). By default, before time 0.
        start : float or timedelta, optional
            Curves are conditional on outliving this time, by default the first entry.
        counts : array_like or column name, optional
            The whole number of subjects that each row stands for, by default 1.
        case_weights : array_like or column name, optional
            Inverse-probability or survey weights, which multiply the subjects' terms in the log-likelihood.
            Unlike that of counts, their scale changes nothing, overall or in any one group.
        id : array_like or column name, optional
            Each row's subject, or other cluster. Rows with one id are one independent unit, in whichever groups.
        covariates : column name, named Series, list of these, dict or DataFrame, optional
            Numbers, booleans and factors (text or categoricals), for an estimator that takes covariates.
        data : DataFrame, dict or structured array, optional
            The table in which column names are looked up. It may be of pandas, polars or Arrow.

        Returns
        -------
        SurvivalData
            The checked data.

        Raises
        ------
        DataError
            If a value is missing or invalid. The message names the column, the row and the cause.

        Warns
        -----
        StochoptWarning
            If rows are left out, or late entry leaves a risk set empty.

        Examples
        --------
        >>> so.SurvivalData.interval_censored([None, 2, 3, 4], [3, 5, 3, None])
        SurvivalData(interval-censored, 4 subjects, 3 events)
        """
        columns = gather(
            data, left=left, right=right, group=group, entry=entry, counts=counts, case_weights=case_weights, id=id
        )
        _require(columns, "left", "right")
        columns["left"].check_open_ends("time 0")
        columns["right"].check_open_ends("right censoring")
        lower = columns["left"].times(allow_missing=True)
        upper = columns["right"].times(allow_missing=True, allow_infinite=True)
        columns["left"].reject(np.isnan(lower) & np.isnan(upper), "both ends of the interval are missing")
        lower = np.where(np.isnan(lower), 0.0, lower)
        upper = np.where(np.isnan(upper), np.inf, upper)
        return cls._of(assemble("interval-censored", lower, upper, columns, start, covariate_columns(covariates, data)))

    @classmethod
    def current_status(
        cls,
        time: ColumnLike,
        occurred: ColumnLike,
        group: ColumnsLike | None = None,
        *,
        counts: ColumnLike | None = None,
        case_weights: ColumnLike | None = None,
        id: ColumnLike | None = None,
        covariates: ColumnsLike | None = None,
        event_value: EventValue = None,
        data: Table | None = None,
    ) -> "SurvivalData":
        """One inspection of each subject, which shows whether the event has occurred.

        A subject adds log(1 - S(time)) to the log-likelihood if it had occurred, and otherwise log S(time).

        Parameters
        ----------
        time : array_like or column name
            The time of the inspection, 0 or more.
        occurred : array_like or column name
            Whether the event had occurred by then.
        group : array_like, column name, list of these or DataFrame, optional
            Each row's group. With several columns the groups are their combinations, and the labels are tuples.
            By default there is one group, ``"all"``.
        counts : array_like or column name, optional
            The whole number of subjects that each row stands for, by default 1.
        case_weights : array_like or column name, optional
            Inverse-probability or survey weights, which multiply the subjects' terms in the log-likelihood.
            Unlike that of counts, their scale changes nothing, overall or in any one group.
        id : array_like or column name, optional
            Each row's subject, or other cluster. Rows with one id are one independent unit, in whichever groups.
        covariates : column name, named Series, list of these, dict or DataFrame, optional
            Numbers, booleans and factors (text or categoricals), for an estimator that takes covariates.
        event_value : scalar or list, optional
            The value, or values, that mean an event; all others mean none. It is needed for any coding but 0/1,
            booleans and plain words (dead/alive, yes/no).
        data : DataFrame, dict or structured array, optional
            The table in which column names are looked up. It may be of pandas, polars or Arrow.

        Returns
        -------
        SurvivalData
            The checked data.

        Raises
        ------
        DataError
            If a value is missing or invalid. The message names the column, the row and the cause.

        Examples
        --------
        >>> so.SurvivalData.current_status([1, 2, 3], ["no", "yes", "yes"])
        SurvivalData(current-status, 3 subjects, 2 events)
        """
        columns = gather(
            data, time=time, occurred=occurred, group=group, counts=counts, case_weights=case_weights, id=id
        )
        _require(columns, "time", "occurred")
        times = columns["time"].times()
        happened = event_flags(columns["occurred"], event_value)
        left = np.where(happened, -np.inf, times)
        right = np.where(happened, times, np.inf)
        return cls._of(assemble("current-status", left, right, columns, None, covariate_columns(covariates, data)))

    @classmethod
    def competing_risks(
        cls,
        time: ColumnLike,
        cause: ColumnLike,
        group: ColumnsLike | None = None,
        *,
        censored: EventValue = None,
        left: ColumnLike | None = None,
        entry: ColumnLike | None = None,
        start: TimeLike | None = None,
        counts: ColumnLike | None = None,
        case_weights: ColumnLike | None = None,
        id: ColumnLike | None = None,
        covariates: ColumnsLike | None = None,
        data: Table | None = None,
    ) -> "SurvivalData":
        """Times to the first of several kinds of event, each of which rules out the others.

        With F the cumulative incidence of its cause, an event at x adds log(F(x) - F(x-)) to the log-likelihood. A
        censoring adds log S(x), where S is 1 less all the incidences.

        Parameters
        ----------
        time : array_like or column name
            The time of the event or censoring, 0 or more. With ``left``, the time by which the event had occurred.
        cause : array_like or column name
            The cause of each event, as a number or text, or the value that means a censoring.
        group : array_like, column name, list of these or DataFrame, optional
            Each row's group. With several columns the groups are their combinations, and the labels are tuples.
            By default there is one group, ``"all"``.
        censored : scalar or list, optional
            The value, or values, that mean a censoring. By default they are 0 and plain words (censored, alive, none).
        left : array_like, column name or 0, optional
            For an event in (left, time], the last time at which there had been none. For current status it is 0,
            which then includes an event at time 0. A censored row needs it only if its ``time`` is empty or
            infinite.
        entry : array_like or column name, optional
            The time at which each subject came under observation (left truncation). By default, before time 0.
        start : float or timedelta, optional
            Curves are conditional on being free of all events at this time, by default the first entry.
        counts : array_like or column name, optional
            The whole number of subjects that each row stands for, by default 1.
        case_weights : array_like or column name, optional
            Inverse-probability or survey weights, as in `right_censored`.
        id : array_like or column name, optional
            Each row's subject, or other cluster. Rows with one id are one independent unit, in whichever groups.
        covariates : column name, named Series, list of these, dict or DataFrame, optional
            Numbers, booleans and factors, for a Cox model of one cause's hazard.
        data : DataFrame, dict or structured array, optional
            The table in which column names are looked up. It may be of pandas, polars or Arrow.

        Returns
        -------
        SurvivalData
            The checked data.

        Raises
        ------
        DataError
            If a value is missing or invalid, or a cause looks like a mistyped censoring.

        Warns
        -----
        StochoptWarning
            If rows are left out, late entry leaves a risk set empty, or the coding of ``cause`` is in doubt.

        Examples
        --------
        >>> so.SurvivalData.competing_risks([2, 3, 5, 8], ["relapse", "censored", "death", "relapse"])
        SurvivalData(competing-risks, 4 subjects, 3 events, causes 'death', 'relapse')
        """
        is_current_status = isinstance(left, Real) and left == 0
        columns = gather(
            data,
            time=time,
            cause=cause,
            left=None if is_current_status else left,
            group=group,
            entry=entry,
            counts=counts,
            case_weights=case_weights,
            id=id,
        )
        _require(columns, "time", "cause")
        codes, labels = read_causes(columns["cause"], censored)
        lower, upper = ends_of_rows(columns["time"], columns.get("left"), codes > 0)
        if is_current_status:
            lower = np.where(codes > 0, -np.inf, lower)
        by_covariate = covariate_columns(covariates, data)
        return cls._of(assemble("competing-risks", lower, upper, columns, start, by_covariate, (codes, labels)))

    @classmethod
    def size_biased(
        cls,
        value: ColumnLike,
        group: ColumnsLike | None = None,
        *,
        weight: SizeWeight,
        counts: ColumnLike | None = None,
        case_weights: ColumnLike | None = None,
        id: ColumnLike | None = None,
        data: Table | None = None,
    ) -> "SurvivalData":
        """Values sampled with probability proportional to a known weight w.

        Each adds log(w(x) dF(x) / E w) to the log-likelihood. Fits and tests are about the underlying,
        unbiased distributions F.

        Parameters
        ----------
        value : array_like or column name
            The observed values, 0 or more, without censoring.
        group : array_like, column name, list of these or DataFrame, optional
            Each row's group. With several columns the groups are their combinations, and the labels are tuples.
            By default there is one group, ``"all"``.
        weight : callable or dict of callables
            The function w of the value, or one for each group. ``lambda x: x`` is length bias.
        counts : array_like or column name, optional
            The whole number of subjects that each row stands for, by default 1.
        case_weights : array_like or column name, optional
            Inverse-probability or survey weights, which multiply the subjects' terms in the log-likelihood.
            Unlike that of counts, their scale changes nothing, overall or in any one group.
        id : array_like or column name, optional
            Each row's subject, or other cluster. Rows with one id are one independent unit, in whichever groups.
        data : DataFrame, dict or structured array, optional
            The table in which column names are looked up. It may be of pandas, polars or Arrow.

        Returns
        -------
        SurvivalData
            The checked data.

        Raises
        ------
        DataError
            If a value is missing or invalid, or its group's weight there is not positive and finite.

        References
        ----------
        Chang, H. (2014). Empirical likelihood tests for stochastic ordering based on censored and biased data.
        Doctoral thesis, Columbia University, chapter 3.

        Examples
        --------
        >>> lengths = so.SurvivalData.size_biased([1, 3], weight=lambda x: x)
        >>> round(so.fit(lengths)["all"](2), 6)
        0.25
        """
        columns = gather(data, value=value, group=group, counts=counts, case_weights=case_weights, id=id)
        _require(columns, "value")
        columns["time"] = columns.pop("value")
        values = columns["time"].times()
        sample = assemble("size-biased", values, values, columns)
        table = weight_table(weight, sample.groups, sample.rows.times)
        # The weights are checked at the user's own rows, so that an error can point at one.
        codes, labels = group_codes(columns, len(values))
        positions = np.array([sample.groups.index(label) if label in sample.groups else -1 for label in labels])
        multipliers = [columns[name].numbers() for name in ("counts", "case_weights") if name in columns]
        is_counted = np.all(multipliers, axis=0)
        check_own_weights(table, sample.rows.times, columns["time"], np.where(is_counted, positions[codes], -1))
        return cls(sample.groups, replace(sample, size_weights=table))

    @classmethod
    def from_sksurv(
        cls,
        outcomes: np.ndarray,
        group: ColumnsLike | None = None,
        *,
        case_weights: ColumnLike | None = None,
        id: ColumnLike | None = None,
    ) -> "SurvivalData":
        """Right-censored data from scikit-survival's structured array.

        Parameters
        ----------
        outcomes : structured array
            Two fields of any name: a boolean that is True for an event, and then the time.
        group : array_like, list of array_like or DataFrame, optional
            Each row's group, as in `right_censored`. By default there is one group, ``"all"``.
        case_weights : array_like, optional
            Inverse-probability or survey weights, as in `right_censored`.
        id : array_like, optional
            Each row's subject, as in `right_censored`.

        Returns
        -------
        SurvivalData
            The checked data.

        Raises
        ------
        DataError
            If the array has other fields, or a value is missing or invalid.

        Examples
        --------
        >>> outcomes = np.array([(True, 3.0), (False, 5.0)], dtype=[("died", bool), ("days", float)])
        >>> so.SurvivalData.from_sksurv(outcomes, group=["a", "b"])
        SurvivalData(right-censored, 2 subjects, 1 events, groups 'a', 'b')
        """
        event, time = sksurv_fields(outcomes)
        # The flags go without their name, since True is the event whatever the field is called.
        return cls.right_censored(time, outcomes[event], group, case_weights=case_weights, id=id, data=outcomes)

    @classmethod
    def from_scipy(
        cls, samples: "CensoredData | Mapping[Hashable, CensoredData]", *, id: ScipyIds | None = None
    ) -> "SurvivalData":
        """Data from SciPy's container of censored observations.

        Parameters
        ----------
        samples : scipy.stats.CensoredData or dict
            One sample, or a dict from each group's label to its sample.
        id : dict, optional
            Each observation's subject, as in `right_censored`. SciPy sorts observations by their kind, so the ids
            come likewise: a dict with the keys ``"uncensored"``, ``"left"``, ``"right"`` and ``"interval"`` that a
            sample uses. For several groups it is a dict of those.

        Returns
        -------
        SurvivalData
            Right-censored data if every observation is exact or right-censored, and otherwise interval-censored.

        Raises
        ------
        DataError
            If a sample is not a ``CensoredData``, or holds an invalid time.

        Examples
        --------
        >>> from scipy.stats import CensoredData
        >>> so.SurvivalData.from_scipy({"a": CensoredData([1, 2], right=[3]), "b": CensoredData(left=[4])})
        SurvivalData(interval-censored, 4 subjects, 3 events, groups 'a', 'b')
        """
        left, right, group = scipy_columns(samples)
        ids = None if id is None else scipy_ids(samples, id)
        from_zero = np.where(np.isneginf(left), 0.0, left)
        if ((from_zero == right) | np.isinf(right)).all():
            return cls.right_censored(from_zero, from_zero == right, group, id=ids)
        if not (right == 0).any():
            return cls.interval_censored(from_zero, right, group, id=ids)
        # SciPy's left censoring includes the events at time 0, which the interval (0, right] would not.
        columns = gather(None, left=from_zero, right=right, group=group, id=ids)
        lower = np.where(np.isneginf(left) & (right > 0), -np.inf, columns["left"].times())
        return cls._of(assemble("interval-censored", lower, columns["right"].times(allow_infinite=True), columns))

    @classmethod
    def _of(cls, sample: Sample) -> "SurvivalData":
        return cls(sample.groups, sample)

    def to_frame(self) -> pd.DataFrame:
        """The rows as they were understood, sorted, with those that are alike counted together.

        Returns
        -------
        pandas.DataFrame
            A row for each distinct observation, with the columns

            - ``group``: the group's label.
            - ``time``: the last finite end of the interval.
            - ``event``: whether the event is known to have occurred.
            - ``left``, ``right``: the event lies in (left, right]. They are equal for an exact time, ``right`` is
              inf for a censored one, and ``left`` is -inf if the interval includes time 0.
            - ``entry``: the later of the entry and ``start``, or -inf if there is neither.
            - ``count``: the number of subjects.
            - ``cause``: for competing risks, its label, or None for a censoring.
            - ``id``: with ids, the subject's. Rows that only split a subject's time have been joined.
            - ``case_weight``: with case weights, that of each subject, scaled to a mean of 1.
            - ``weight``: for size-biased data, the weight function at the value.
            - one for each covariate, under its name.

        Examples
        --------
        >>> so.SurvivalData.right_censored([3, 5, 3], [1, 0, 1]).to_frame()
          group  time  event  left  right  entry  count
        0   all   3.0   True   3.0    3.0   -inf      2
        1   all   5.0  False   5.0    inf   -inf      1
        """
        rows = self._sample.rows
        columns = {
            "group": label_index(self.groups)[rows.group],
            "time": rows.exit,
            "event": rows.has_event,
            "left": rows.left,
            "right": rows.right,
            "entry": rows.entry,
            "count": rows.subjects.astype(int),
        }
        if self.causes:
            columns["cause"] = pd.Index([None, *self.causes], dtype=object, tupleize_cols=False)[rows.cause]
        if self._sample.ids is not None:
            columns["id"] = self._sample.ids[rows.unit]
        if rows.weights is not None:
            columns["case_weight"] = rows.weights
        if (size_weights := self._sample.size_weights) is not None:
            columns["weight"] = size_weights[rows.group, np.searchsorted(rows.times, rows.right)]
        frame = pd.DataFrame(columns, copy=True)
        for covariate, values in zip(self._sample.covariates, rows.covariates.T):
            if covariate.levels is None:
                shown = values.copy()
            else:
                shown = pd.Categorical.from_codes(values.astype(int), covariate.levels, ordered=covariate.is_ordered)
            frame.insert(frame.shape[1], covariate.name, shown, allow_duplicates=True)
        return frame

    def __len__(self) -> int:
        return self._sample.rows.n_units

    def __repr__(self) -> str:
        rows = self._sample.rows
        events = int(rows.subjects[rows.has_event].sum())
        in_rows = f" in {rows.subjects.sum():.0f} rows" if len(self) < rows.subjects.sum() else ""
        text = f"{self._sample.declared_kind}, {len(self)} subjects{in_rows}, {events} events"
        if self.causes:
            text += f", causes {listing(self.causes)}"
        if self.groups != (SINGLE_GROUP,):
            text += f", groups {listing(self.groups)}"
        if names := [covariate.name for covariate in self._sample.covariates]:
            text += f", covariates {listing(names)}"
        if rows.weights is not None:
            text += ", case weights"
        return f"SurvivalData({text})"


def sample_of(data: SurvivalData) -> Sample:
    """The checked contents of the data. This is a function so that users see no further attribute."""
    if not isinstance(data, SurvivalData):
        raise DataError(
            f"data must be a SurvivalData; got {type(data).__name__}. "
            "Build one with so.SurvivalData.right_censored(time, event, group, data=table)."
        )
    return data._sample


def data_of(sample: Sample) -> SurvivalData:
    """A sample as a SurvivalData, for handing a resample to a user's function."""
    return SurvivalData._of(sample)


def _require(columns: dict[str, Column], *names: str) -> None:
    for name in names:
        if name not in columns:
            raise DataError(f"Argument {name!r} is required; got None.")

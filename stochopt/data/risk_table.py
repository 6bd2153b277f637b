"""Right-censored data as counts at common times."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochopt.arrays import Floats
from stochopt.data.rows import Rows


@dataclass(frozen=True, eq=False)
class RiskTable:
    """Groups by times. The times must include every event time."""

    times: Floats
    events: Floats
    at_risk: Floats

    @classmethod
    def of(cls, groups: Sequence[Rows], times: Floats) -> "RiskTable":
        events = [
            np.bincount(np.searchsorted(times, rows.right), rows.counts, minlength=len(times) + 1)[:-1]
            for rows in groups
        ]
        return cls(times, np.array(events, dtype=float), np.array([rows.at_risk(times) for rows in groups]))

    @cached_property
    def greenwood_terms(self) -> Floats:
        """d / (n (n - d)), whose running sum is the variance of log Kaplan-Meier; inf where the curve reaches 0."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.events > 0, self.events / (self.at_risk * (self.at_risk - self.events)), 0.0)

    @cached_property
    def kaplan_meier(self) -> Floats:
        return np.cumprod(1 - self.events / np.where(self.at_risk > 0, self.at_risk, 1), axis=1)


class Recount:
    """Risk tables for the same rows under other counts, as resamples need them. The rows are sorted into cells once."""

    def __init__(self, rows: Rows, n_groups: int, times: Floats) -> None:
        self._times, self._has_event, self._shape = times, rows.has_event, (n_groups, len(times) + 1)
        first_cell = rows.group * (len(times) + 1)
        self._exits = first_cell + np.searchsorted(times, rows.exit, side="right")
        self._entries = first_cell + np.searchsorted(times, rows.entry, side="right")

    def __call__(self, counts: Floats) -> RiskTable:
        leaving, entering, events = (
            np.bincount(cells, weights, self._shape[0] * self._shape[1]).reshape(self._shape)
            for cells, weights in (
                (self._exits, counts),
                (self._entries, counts),
                (self._exits, counts * self._has_event),
            )
        )
        at_risk = np.cumsum((leaving - entering)[:, ::-1], axis=1)[:, ::-1]
        return RiskTable(self._times, np.ascontiguousarray(events[:, 1:]), np.ascontiguousarray(at_risk[:, 1:]))

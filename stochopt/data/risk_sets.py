"""The check for stretches of time in which late entry leaves nobody under observation."""

from collections.abc import Hashable, Sequence

import numpy as np

from stochopt.arrays import Floats
from stochopt.data.rows import Rows
from stochopt.errors import warn


def warn_of_empty_risk_sets(rows: Rows, labels: Sequence[Hashable]) -> None:
    """Warn of each group whose risk set empties before a later entry, or fills only after others have had events."""
    if not rows.has_late_entry:
        return
    groups = rows.split(len(labels))
    first_event = rows.right.min()
    findings = []
    common_start = rows.start  # from which on no group has a gap
    for label, own in zip(labels, groups):
        emptied, resumed = _gaps(own)
        if len(emptied):
            findings.append(
                f"The risk set of group {label!r} empties at time {emptied[0]:g}, before a later entry at "
                f"{resumed[0]:g}. The data cannot link the curve across that gap, and an event there takes it to 0."
            )
            common_start = max(common_start, resumed[-1])
        elif own.start >= first_event:
            findings.append(
                f"The risk set of group {label!r} is empty until time {own.start:g}, after events in other groups, "
                "so the groups are not compared from a common time."
            )
            common_start = max(common_start, own.start)
    for finding in findings:
        warn(f"{finding} {_remedy(rows, groups, common_start)}")


def _gaps(rows: Rows) -> tuple[Floats, Floats]:
    """The times at which one group's risk set empties, and those at which it then fills again."""
    order = np.argsort(rows.entry, kind="stable")
    entries = rows.entry[order]
    covered = np.maximum.accumulate(rows.left[order])  # until when someone who has entered so far is at risk
    # A subject whose event ties with the next entry does not bridge the two.
    survived = np.maximum.accumulate(np.where(rows.is_exact, -np.inf, rows.left)[order])
    gaps = np.flatnonzero((entries[1:] >= covered[:-1]) & (entries[1:] > survived[:-1]))
    return covered[gaps], entries[gaps + 1]


def _remedy(rows: Rows, groups: Sequence[Rows], earliest: float) -> str:
    """Advice that names a start from `earliest` on, if there is one in no interval that all groups outlast."""
    start = earliest
    intervals = rows.take(rows.has_event)
    while (containing := (intervals.left < start) & (start < intervals.right)).any():
        start = intervals.right[containing].max()
    if start < min(own.exit.max() for own in groups):
        return f"Pass start={start:.15g} to condition on reaching that time."
    if earliest <= min(own.entry.max() for own in groups):
        return f"No start= avoids this; leave out the rows that entered before {earliest:.15g}."
    return "No start= avoids this and keeps every group; fit the groups, or the periods, apart."

"""The check for stretches of time in which late entry leaves nobody under observation."""

from collections.abc import Hashable, Sequence

import numpy as np

from stochopt.data.rows import Rows
from stochopt.errors import warn


def warn_of_empty_risk_sets(rows: Rows, labels: Sequence[Hashable]) -> None:
    if not rows.has_late_entry:
        return
    first_event = rows.right.min()
    for label, own in zip(labels, rows.split(len(labels))):
        order = np.argsort(own.entry, kind="stable")
        entries, covered = own.entry[order], np.maximum.accumulate(own.left[order])
        # A subject whose event ties with the next entry does not bridge the two.
        survived = np.maximum.accumulate(np.where(own.is_exact, -np.inf, own.left)[order])
        gaps = np.flatnonzero((entries[1:] >= covered[:-1]) & (entries[1:] > survived[:-1]))
        if len(gaps):
            emptied, resumed = covered[gaps[0]], entries[gaps[0] + 1]
            warn(
                f"The risk set of group {label!r} empties at time {emptied:g}, before a later entry at "
                f"{resumed:g}. The data cannot link the curve across that gap, and an event there takes it "
                f"to 0. Pass start={entries[gaps[-1] + 1]:g} or later to condition on reaching that time."
            )
        elif entries[0] >= first_event:
            warn(
                f"The risk set of group {label!r} is empty until time {entries[0]:g}, after events in other "
                f"groups. Pass start={entries[0]:g} or later to compare the groups from a common time."
            )

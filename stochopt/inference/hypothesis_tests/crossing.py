"""Evidence that two curves cross, against all curves that do not and not only against equal ones.

Chang's statistic is the smaller of the two one-sided ones, and its null law is that of equal curves. Where curves are
equal for a time and ordered after it, the larger is large for certain. The smaller then has nearly the law of a
single one-sided statistic, whose tail is far heavier.
"""

from collections.abc import Sequence

import numpy as np

from stochopt.arrays import Floats
from stochopt.errors import warn
from stochopt.inference.hypothesis_tests.calibration import NullLaw


def conservative_pvalue(null: NullLaw, parts_by_stratum: Sequence[Floats], n_groups: int) -> float:
    """The larger of the two one-sided p-values (an intersection-union test), in the stratum where that is least.

    Both directions must show in the same stratum, and `null` allows for the number of strata. Among more than two
    groups both can show without any crossing, as when the middle one of a chain is the lowest, so the result is NaN.
    """
    if n_groups > 2:
        return np.nan
    return min(
        max(null.pvalue(forward, "ordered"), null.pvalue(reverse, "reverse"))
        for forward, reverse, _ in parts_by_stratum
    )


def warn_unless_crossing_is_shown(pvalue: float, conservative: float, alpha: float) -> None:
    """Warn if Chang's p-value rejects at the level `alpha` and the conservative one does not."""
    if pvalue > alpha or conservative <= alpha:
        return
    reason = (
        "Among more than two groups it also rejects for curves that follow another order. Test them in pairs."
        if np.isnan(conservative)
        else "It also rejects too often for curves that are equal for a time and ordered otherwise. The "
        f"conservative_pvalue, {conservative:.2g}, allows for those: report it as the evidence of a crossing."
    )
    warn(f"The crossing test rejects equal curves (p = {pvalue:.2g}), but does not show that they cross. {reason}")

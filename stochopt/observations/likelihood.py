"""The likelihood of a kind of data, as programs need it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from stochopt.algebra.block import Block
from stochopt.algebra.knots import Knots
from stochopt.algebra.scales import Scale
from stochopt.arrays import Flags
from stochopt.curves import Curves, left_limits
from stochopt.data.rows import Rows

# An event with less probability is impossible: the rest is solver noise, or a known curve's fall over a rounding error.
IMPOSSIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class LikelihoodTerms:
    """Each of `rows` adds log((S(left) - S(right)) / S(entry)); the `normalisers` and `constant` add the rest."""

    rows: Rows
    normalisers: tuple[Block, ...] = ()
    constant: float = 0.0
    # Where the estimate may put mass, if not everywhere, and the same in words for an error that it causes.
    support: tuple[Block, ...] = ()
    support_in_words: str = ""


class Likelihood:
    """The censored likelihood: a subject who entered at e and failed in (L, R] adds log((S(L) - S(R)) / S(e))."""

    # Whether it ties all times together by a normalising constant.
    has_normaliser: ClassVar[bool] = False

    def __init__(self, rows: Rows, by_group: Sequence[Rows]) -> None:
        self.rows = rows
        self.by_group = by_group

    def terms(self, knots: Knots, constrained: Flags) -> LikelihoodTerms:
        """The terms for a program on these knots. `constrained` marks the curves that any constraint names."""
        return LikelihoodTerms(self.rows)

    def why_not_concave(self, constrained: Flags) -> str | None:
        """What keeps the likelihood of these groups from being concave in log S, if anything."""
        return None

    def why_not_on(self, scale: Scale) -> str | None:
        """What in these data keeps the likelihood from being concave on a scale, if anything."""
        if scale is Scale.LOG_SURVIVAL:
            return None
        if self.has_normaliser:
            return "size bias"
        if self.rows.has_late_entry:
            return "late entry"
        return "censoring" if scale is Scale.LOG_MASS and not self.rows.is_exact.all() else None

    def in_words(self) -> str:
        return "y(L) + log(1 - exp(y(R) - y(L)))" + (" - y(entry)" if self.rows.has_late_entry else "")

    def value(self, curves: Curves) -> float:
        """The log-likelihood of any curves; NaN if one is already 0 at an entry."""
        total = 0.0
        for group, rows in enumerate(self.by_group):
            opening = np.where(rows.is_exact, left_limits(rows.left), rows.left)
            times = np.concatenate([opening, rows.right[rows.has_event], rows.entry[rows.entry > self.rows.start]])
            values = curves.values(times, extend=True)[group]
            probability, at_right, at_entry = np.split(values, np.cumsum([len(opening), rows.has_event.sum()]))
            probability[rows.has_event] -= at_right
            entered = np.ones(len(opening))
            entered[rows.entry > self.rows.start] = at_entry
            with np.errstate(divide="ignore", invalid="ignore"):
                logs = np.log(np.where(probability > IMPOSSIBLE * entered, probability, 0.0) / entered)
                total += float(rows.counts @ logs)
        return total

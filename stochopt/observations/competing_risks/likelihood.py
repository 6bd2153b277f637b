"""The likelihood of competing risks."""

from dataclasses import replace

import numpy as np

from stochopt.algebra.knots import Knots
from stochopt.algebra.scales import Scale
from stochopt.arrays import Flags
from stochopt.curves import Curves, left_limits
from stochopt.observations.likelihood import IMPOSSIBLE, Likelihood, LikelihoodTerms


class CompetingLikelihood(Likelihood):
    """An event in (L, R] adds log(F(R) - F(L)) of its cause, a censoring at L adds log S(L), and an entry -log S."""

    def terms(self, knots: Knots, constrained: Flags) -> LikelihoodTerms:
        """The rows, each with the position of the curve that it speaks of in place of its group."""
        rows = self.rows
        return LikelihoodTerms(replace(rows, group=rows.cause.astype(np.intp) * len(self.by_group) + rows.group))

    def why_not_on(self, scale: Scale) -> str | None:
        if scale is not Scale.SURVIVAL:
            return "competing risks"
        return "late entry" if self.rows.has_late_entry else None

    def in_words(self) -> str:
        return "log(F(R) - F(L)) of the cause, or log S(L) for a censoring"

    def value(self, curves: Curves) -> float:
        total = 0.0
        for group, rows in enumerate(self.by_group):
            is_late = rows.entry > self.rows.start
            entered = np.ones(len(rows.counts))
            entered[is_late] = curves.of_one(group, rows.entry[is_late])
            probability = np.zeros(len(rows.counts))
            for cause in np.unique(rows.cause).tolist():
                own = rows.cause == cause
                curve = cause * len(self.by_group) + group
                opening = np.where(rows.is_exact[own], left_limits(rows.left[own]), rows.left[own])
                probability[own] = curves.of_one(curve, opening)
                if cause:
                    probability[own] -= curves.of_one(curve, rows.right[own])
            with np.errstate(divide="ignore", invalid="ignore"):
                total += float(
                    rows.counts @ np.log(np.where(probability > IMPOSSIBLE * entered, probability, 0) / entered)
                )
        return total

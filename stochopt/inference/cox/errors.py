"""The sampling error of the coefficients, and of whatever depends on them and on the baselines."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from stochopt.arrays import Floats
from stochopt.observations.design import SamplingDesign
from stochopt.programs.partial_likelihood import Evaluation

# Keeps the information invertible in a direction that a constraint alone holds finite.
_LEAST_INFORMATION = 1e-12


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """A quantity's derivatives in the program's variables, with the baselines fixed, and in each denominator's hazard.

    If it is a mean over the sample, `by_subject` is how far a subject of each row moves it, for each unit of weight.
    """

    direct: Floats
    kernel: Floats
    by_subject: Floats | float = 0.0

    def __mul__(self, factor: float) -> "Sensitivity":
        return Sensitivity(factor * self.direct, factor * self.kernel, factor * self.by_subject)

    def __sub__(self, other: "Sensitivity") -> "Sensitivity":
        return Sensitivity(self.direct - other.direct, self.kernel - other.kernel, self.by_subject - other.by_subject)


@dataclass(frozen=True, eq=False)
class Error:
    """An estimate errs by ``root @ z``, for the standard normal z behind the coefficients, and an independent rest."""

    shift: float  # to the estimate without the inequalities, to first order
    root: Floats
    other_variance: float
    allowance: float = 0.0  # the part of the variance that is for discordant subjects who were not seen

    @property
    def cautious_error(self) -> float:
        return float(np.sqrt(self.root @ self.root + self.other_variance))

    @property
    def standard_error(self) -> float:
        return float(np.sqrt(max(self.cautious_error**2 - self.allowance, 0)))


@dataclass(frozen=True, eq=False)
class SamplingErrors:
    """The errors of the fit whose coefficients may move only along the columns of `free`, expanded at an `evaluation`.

    They come from the information if the design is a simple random sample, and otherwise from the sandwich.
    """

    evaluation: Evaluation
    design: SamplingDesign
    free: Floats

    @classmethod
    def unconstrained(cls, evaluation: Evaluation, design: SamplingDesign) -> "SamplingErrors":
        return cls(evaluation, design, np.eye(len(evaluation.coefficients)))

    @cached_property
    def whitening(self) -> Floats:
        """The matrix W such that the log-likelihood falls by |u|^2 / 2 as the coefficients move by W u."""
        sizes, directions = np.linalg.eigh(self.free.T @ self.evaluation.information @ self.free)
        return np.asarray(self.free @ directions / np.sqrt(sizes.clip(_LEAST_INFORMATION)))

    @cached_property
    def whitened_score(self) -> Floats:
        return self.evaluation.score @ self.whitening

    @cached_property
    def step(self) -> Floats:
        """Newton's step to the maximum without the inequalities."""
        return self.whitening @ self.whitened_score

    @cached_property
    def whitened_root(self) -> Floats:
        """The matrix that turns z into the error in u."""
        return self._units_and_root[1].T if self.design.complication else np.eye(self.free.shape[1])

    @cached_property
    def root(self) -> Floats:
        """The matrix that turns z into the error in the coefficients."""
        return self.whitening @ self.whitened_root

    def half_width(self, root: Floats, level: float) -> float:
        """The distance from an estimate with this `root` to each of its limits.

        A sandwich is unsteady where a few units make up most of it, so it takes Student's law with Satterthwaite's
        degrees of freedom. It can also vanish, as the residuals of a rare level add up to 0. So the limits are never
        narrower than the events' own part of it would make them.
        """
        normal = special.ndtri(0.5 + level / 2)
        variance = root @ root
        if not self.design.complication or not variance:
            return float(normal * np.sqrt(variance))
        shares = (self._units_and_root[0] @ root) ** 2 / variance
        most = self.design.degrees_of_freedom
        degrees = 2 / max(self.design.sum_of_squared_shares(shares), 2 / most)
        student = special.stdtrit(degrees, 0.5 + level / 2) * np.sqrt(1 + 1 / most)
        return float(max(student * np.sqrt(variance), normal * np.linalg.norm(self._root_of_events @ root)))

    @property
    def inflation(self) -> float:
        """By about what factor a variance is too small where there are few events for each coefficient."""
        rows = self.design.rows
        return 1 + min(self.free.shape[1] * self.design.effect / float(rows.subjects[rows.has_event].sum()), 1)

    def of_coefficients(self, row: Floats) -> Error:
        root = row @ self.root
        return Error(float(row @ self.step), root, 0.0, self._unseen_share * float(np.sum((row @ self.whitening) ** 2)))

    def of(self, quantity: Sensitivity) -> Error:
        evaluation = self.evaluation
        in_hazards = quantity.kernel * evaluation.hazards
        error = self.of_coefficients(quantity.direct - in_hazards @ evaluation.means)
        of_baselines = in_hazards @ (in_hazards / evaluation.likelihood.risk_sets.events)
        of_subjects = self.design.by_unit(np.zeros(len(evaluation.risks)) + quantity.by_subject)
        if not self.design.complication:
            return Error(error.shift, error.root, float(of_baselines + of_subjects @ of_subjects))
        by_unit = of_subjects + self.design.by_unit(
            evaluation.martingale_residuals(quantity.kernel / evaluation.denominators)
        )
        shared = by_unit @ self._units_and_root[0]
        # With few events the sandwich can be far too small, so it counts only where it exceeds the model's variance.
        other_variance = float(max(by_unit @ by_unit - shared @ shared, of_baselines))
        return Error(error.shift, error.root + shared, other_variance, error.allowance)

    @cached_property
    def _unseen_share(self) -> float:
        """What is added to the sandwich, as a share of the model's variance: that of a few events."""
        rows = self.design.rows
        return self.design.n_unseen_discordant / float(rows.subjects[rows.has_event].sum())

    @cached_property
    def _units_and_root(self) -> tuple[Floats, Floats]:
        """The QR factors of the units' whitened scores: their share in each entry of z, and the way from z to u."""
        residuals = self.evaluation.score_residuals(np.ones(len(self.evaluation.hazards)))
        by_unit = self.design.by_unit(residuals @ self.whitening)
        if not by_unit.shape[1]:
            return by_unit, np.empty((0, 0))
        unseen = np.sqrt(self._unseen_share) * np.eye(by_unit.shape[1])
        units, root = linalg.qr(np.vstack([by_unit, unseen]) if unseen.any() else by_unit, mode="economic")
        return units[: len(by_unit)], root

    @cached_property
    def _root_of_events(self) -> Floats:
        """The matrix that turns a root into that of the same error, were its variance found from the events alone."""
        by_unit = self.design.by_unit(self.evaluation.schoenfeld_residuals() @ self.whitening)
        return np.asarray(np.linalg.qr(by_unit, mode="r") @ np.linalg.pinv(self._units_and_root[1]))

"""Proportional hazards on the smooth fit's likelihood, with normal priors whose variances the data choose."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from stochopt.arrays import Flags, Floats, Integers

# The prior variance of a group's log level. It only keeps that of a group without events finite.
_LEVEL_VARIANCE = 9.0
# Each term has unit variance over the data, so these are the variances of its part of the log hazard.
_FIRST_VARIANCE = 1.0
_LEAST_VARIANCE = 1e-8
_GREATEST_VARIANCE = 100.0
# The variances are chosen so many times, each by so many updates. Fixed numbers keep the choice continuous in the data.
_N_CHOICES = 2
_N_UPDATES = 25
_MOST_STEPS = 50
_MOST_HALVINGS = 30
# Newton's method stops after a step that promised less log-likelihood than this.
_LEAST_GAIN = 1e-3


@dataclass(frozen=True, eq=False)
class Stratum:
    """One group's rows. A row's hazard is exp(design @ u) times a spline in time with coefficients exp(b).

    The parameters are u and then b.
    """

    rows: Integers  # their positions in the data
    design: Floats  # rows by terms
    exposures: Floats  # rows by functions of time
    events: Integers  # positions among these rows
    at_events: Floats  # events by functions of time: their values at an exact time, or integrals over an interval
    is_exact: Flags

    def log_likelihood(self, parameters: Floats, counts: Floats) -> float:
        relative, baseline = self._factors(parameters)
        counts = counts[self.rows]
        hazards = relative[self.events] * (self.at_events @ baseline)
        chances = np.where(self.is_exact, hazards, -np.expm1(-hazards))
        return float(counts[self.events] @ np.log(chances) - (counts * relative) @ (self.exposures @ baseline))

    def derivatives(self, parameters: Floats, counts: Floats) -> tuple[Floats, Floats, Floats]:
        """The gradient; minus the Hessian; and that without its one part that may be negative."""
        relative, baseline = self._factors(parameters)
        counts = counts[self.rows]
        expected = (counts * relative)[:, None] * self.exposures * baseline
        by_row, by_time = expected.sum(axis=1), expected.sum(axis=0)
        mixed = self.design.T @ expected
        complete = np.block([[(self.design.T * by_row) @ self.design, mixed], [mixed.T, np.diag(by_time)]])

        totals = self.at_events @ baseline
        shares = self.at_events * baseline / totals[:, None]
        hazards = relative[self.events] * totals
        # The first derivative of an event's term in the log of its hazard, and minus the second.
        first = np.where(self.is_exact, 1.0, hazards * np.exp(-hazards) / -np.expm1(-hazards))
        slopes = counts[self.events] * first
        of_log_hazard = np.hstack([self.design[self.events], shares])
        if not self.is_exact.all():
            complete += (of_log_hazard.T * np.where(self.is_exact, 0, slopes * (first + hazards - 1))) @ of_log_hazard
        gradient = slopes @ of_log_hazard - np.append(by_row @ self.design, by_time)
        observed = complete.copy()
        observed[-len(baseline) :, -len(baseline) :] -= np.diag(slopes @ shares) - (shares.T * slopes) @ shares
        return gradient, observed, complete

    def _factors(self, parameters: Floats) -> tuple[Floats, Floats]:
        n_terms = self.design.shape[1]
        return np.exp(self.design @ parameters[:n_terms]), np.exp(parameters[n_terms:])


@dataclass(frozen=True, eq=False)
class Mode:
    """The independent effects that make up a model's parameters, and the prior variance of each."""

    effects: Floats
    variances: Floats


@dataclass(frozen=True, eq=False)
class ProportionalHazards:
    """Each group's parameters are a common set plus its own departures, which are shrunk like all else.

    The terms come in sets, of the `sizes` given. The coefficients of a set are normal about 0 with one variance, and
    the log baseline is a random walk from the group's level.
    """

    strata: Sequence[Stratum]
    sizes: Sequence[int]

    def fit(self, counts: Floats) -> Mode:
        """The posterior mode, at the variances that maximise Laplace's approximation to the marginal likelihood."""
        _, sets = self._effects
        variances = np.where(sets == 0, _LEVEL_VARIANCE, _FIRST_VARIANCE)
        effects: Floats = np.zeros(len(sets))
        with np.errstate(all="ignore"):  # a trial step may overflow
            for _ in range(_N_CHOICES):
                effects, information = self._mode(effects, variances, counts)
                effects, variances = _updated(effects, variances, information, sets)
        return self.refit(Mode(effects, variances), counts)

    def refit(self, start: Mode, counts: Floats) -> Mode:
        """The posterior mode at the variances of another."""
        with np.errstate(all="ignore"):
            return Mode(self._mode(start.effects, start.variances, counts)[0], start.variances)

    def parameters(self, effects: Floats) -> Floats:
        """The parameters that the effects add up to, groups by parameters."""
        return (self._effects[0] @ effects).reshape(len(self.strata), -1)

    @cached_property
    def _effects(self) -> tuple[Floats, Integers]:
        """The matrix from the independent effects to all the parameters, and the set of each; 0 is the levels'."""
        n_groups, n_terms, n_times = len(self.strata), sum(self.sizes), self.strata[0].exposures.shape[1]
        walk = np.tri(n_times, n_times - 1, -1) / np.sqrt(n_times)
        one_group = linalg.block_diag(np.eye(n_terms), walk - walk.mean(axis=0))
        own_sets = 1 + np.repeat(np.arange(len(self.sizes) + 1), [*self.sizes, n_times - 1])
        level = np.append(np.zeros(n_terms), np.ones(n_times))[:, None]
        loadings = [np.kron(np.eye(n_groups), level), np.tile(one_group, (n_groups, 1))]
        sets = [np.zeros(n_groups, dtype=int), own_sets]
        if n_groups > 1:
            loadings.append(np.kron(np.eye(n_groups), one_group))
            sets.append(np.tile(own_sets + own_sets.max(initial=0), n_groups))
        return np.hstack(loadings), np.concatenate(sets)

    def _mode(self, effects: Floats, variances: Floats, counts: Floats) -> tuple[Floats, Floats]:
        """The effects that maximise the posterior, by Newton's method from those given, and their information."""

        def log_posterior(trial: Floats) -> float:
            terms = (each.log_likelihood(own, counts) for each, own in zip(self.strata, self.parameters(trial)))
            return sum(terms) - float(trial @ (trial / variances)) / 2

        value = log_posterior(effects)
        for _ in range(_MOST_STEPS):
            gradient, information = self._derivatives(effects, variances, counts)
            gradient -= effects / variances
            step = np.linalg.solve(information + np.diag(1 / variances), gradient)
            if gradient @ step < 2 * _LEAST_GAIN:
                return effects + step, information
            for _ in range(_MOST_HALVINGS):
                if (reached := log_posterior(effects + step)) >= value:
                    break
                step /= 2
            else:
                break
            effects = effects + step
            value = reached
        return effects, information

    def _derivatives(self, effects: Floats, variances: Floats, counts: Floats) -> tuple[Floats, Floats]:
        """The log-likelihood's gradient and information, which is made larger where the posterior is not concave."""
        loadings = self._effects[0].reshape(len(self.strata), -1, len(effects))
        parts = [each.derivatives(own, counts) for each, own in zip(self.strata, self.parameters(effects))]
        gradients, observed, complete = map(np.array, zip(*parts))

        def of_effects(by_group: Floats) -> Floats:
            return np.asarray(self._effects[0].T @ (by_group @ loadings).reshape(-1, len(effects)))

        information = of_effects(observed)
        try:
            np.linalg.cholesky(information + np.diag(1 / variances))
        except np.linalg.LinAlgError:
            information = of_effects(complete)
        return self._effects[0].T @ gradients.ravel(), information


def _updated(effects: Floats, variances: Floats, information: Floats, sets: Integers) -> tuple[Floats, Floats]:
    """Schall's updates of the variances, and the effects that go with them, on the quadratic approximation.

    Each sets a variance to the sum of squares of its effects, over the degrees of freedom that they use.
    """
    scores = information @ effects + effects / variances
    values, vectors = np.linalg.eigh(information)
    information = (vectors * values.clip(0)) @ vectors.T
    covariance = np.linalg.inv(information + np.diag(1 / variances))
    for _ in range(_N_UPDATES):
        used = np.bincount(sets, (covariance * information).sum(axis=1))
        found = np.bincount(sets, (covariance @ scores) ** 2)
        chosen = np.divide(found, used, out=np.zeros(len(used)), where=used > 0)
        variances = np.where(sets == 0, variances, chosen.clip(_LEAST_VARIANCE, _GREATEST_VARIANCE)[sets])
        covariance = np.linalg.inv(information + np.diag(1 / variances))
    return covariance @ scores, variances

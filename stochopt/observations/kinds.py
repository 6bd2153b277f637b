"""Which kind of observation a data set holds."""

from dataclasses import replace

from stochopt.data.case_weights import at_effective_sizes, in_proportion_to_effective_sizes
from stochopt.data.sample import Sample
from stochopt.data.subjects import without_repeats
from stochopt.data.survival_data import SurvivalData, sample_of
from stochopt.observations.base import Observations
from stochopt.observations.competing_risks.kinds import CausesInIntervals, CompetingRisks
from stochopt.observations.current_status import CurrentStatus
from stochopt.observations.interval_censored import IntervalCensored
from stochopt.observations.right_censored import RightCensored
from stochopt.observations.size_biased.kind import SizeBiased

# The most special first. The rows decide, not the constructor: intervals that are all exact are right-censored data.
KINDS: tuple[type[Observations], ...] = (
    SizeBiased,
    CompetingRisks,
    CausesInIntervals,
    RightCensored,
    CurrentStatus,
    IntervalCensored,
)


def observe(data: SurvivalData) -> Observations:
    """A user's data, as the kind of observation that they hold.

    Each group has a likelihood of its own, also along covariates, so the level of its case weights says nothing of its
    curve. Left in, that level would decide which curve gives way to a constraint. The groups count by their precision.
    """
    sample = sample_of(data)
    return observe_sample(replace(sample, rows=in_proportion_to_effective_sizes(without_repeats(sample.rows))))


def observe_sample(sample: Sample) -> Observations:
    return next(kind(sample) for kind in KINDS if kind.describes(sample))


def observe_for_a_test(data: SurvivalData) -> Observations:
    """The data with each group's weights at its effective size, on which the law of a likelihood ratio depends."""
    sample = sample_of(data)
    return observe_sample(replace(sample, rows=at_effective_sizes(without_repeats(sample.rows))))

"""Which kind of observation a data set holds."""

from dataclasses import replace

from stochopt.data.case_weights import at_effective_sizes
from stochopt.data.sample import Sample
from stochopt.data.survival_data import SurvivalData, sample_of
from stochopt.observations.base import Observations
from stochopt.observations.current_status import CurrentStatus
from stochopt.observations.interval_censored import IntervalCensored
from stochopt.observations.right_censored import RightCensored
from stochopt.observations.size_biased.kind import SizeBiased

# The most special first. The rows decide, not the constructor: intervals that are all exact are right-censored data.
KINDS: tuple[type[Observations], ...] = (SizeBiased, RightCensored, CurrentStatus, IntervalCensored)


def observe(data: SurvivalData) -> Observations:
    """A user's data, as the kind of observation that they hold."""
    return observe_sample(sample_of(data))


def observe_sample(sample: Sample) -> Observations:
    return next(kind(sample) for kind in KINDS if kind.describes(sample))


def observe_for_a_test(data: SurvivalData) -> Observations:
    """The data with each group's weights at its effective size, since their level must play no part in a test."""
    sample = sample_of(data)
    return observe_sample(replace(sample, rows=at_effective_sizes(sample.rows)))

"""For each closed form, seeded random problems that it applies to."""

from dataclasses import replace

import numpy as np
from random_cases import chain_rules, partial_order_rules, random_data
from scipy import stats

import stochopt as so


def _ordered(kinds, sizes, rules):
    def build(rng):
        count = int(rng.choice(sizes))
        case = replace(random_data(rng, rng.choice(kinds), count), rules=rules(rng, count))
        return case.data(), case.constraints()

    return build


def _one_sample(constraints):
    return lambda rng: (random_data(rng, "right", 1, most=15).data(), constraints(rng))


def _known(rng):
    scale = rng.uniform(1, 6)
    return [stats.expon(scale=scale), stats.uniform(0, 2.01 * scale), lambda t: 0.7 ** np.floor(t / scale)][
        rng.integers(3)
    ]


def _bounded_chain(rng):
    case = replace(random_data(rng, "right", 2, most=5), rules=chain_rules(2))
    bounds = [so.survival(1).at(2) >= 0.5, so.survival(rng.integers(2)) <= stats.expon(scale=rng.uniform(3, 6))]
    return case.data(), [case.constraints(), bounds[rng.integers(2) :]]


def _nothing(rng, count):
    return ()


def _chain(rng, count):
    return chain_rules(count)


def _hazard_chain(rng, count):
    return chain_rules(count, "hazard")


def _not_a_chain(rng, count):
    return (*partial_order_rules(rng, count - 2), ("usual", 0, count - 1, 1, None), ("usual", 0, count - 2, 1, None))


RIGHT, ENTRY = ["right"], ["right", "right", "entry"]
# name: (method, what the algorithm's name contains, the problem)
PAIRS = {
    "kaplan-meier": ("npmle", "Kaplan-Meier", _ordered(ENTRY, [1, 2], _nothing)),
    "below": ("npmle", "2.3", _one_sample(lambda rng: so.survival() >= _known(rng))),
    "above": (
        "npmle",
        "2.6",
        _one_sample(lambda rng: [so.survival().at(t) <= rng.uniform(0.1, 1) for t in (1, 2.2, 4)]),
    ),
    "two-sample": ("npmle", "2.9", _ordered(RIGHT, [2], _chain)),
    "continuous": ("npmle", "2.10", _one_sample(lambda rng: so.survival() <= _known(rng))),
    "many-chain": ("npmle", "Feltz", _ordered(RIGHT, [3, 4], _chain)),
    "many-partial": ("npmle", "Feltz", _ordered(RIGHT, [3, 4, 5], _not_a_chain)),
    "hazard-chain": ("npmle", "Kochar", _ordered(ENTRY, [2, 3, 4], _hazard_chain)),
    "current-status": ("npmle", "", _ordered(["current"], [1, 2], _nothing)),
    "turnbull": ("npmle", "", lambda rng: (_without_entry(rng).data(), [])),
    "pointwise-chain": ("pointwise", "PAVA", _ordered(ENTRY, [2, 3], _chain)),
    "pointwise-partial": ("pointwise", "lower sets", _ordered(ENTRY, [3, 4], _not_a_chain)),
    "pointwise-bounds": ("pointwise", "PAVA", _bounded_chain),
    "projection": ("projection", "running", _ordered(ENTRY, [2, 3, 4], _hazard_chain)),
    "projection-known": (
        "projection",
        "running",
        _one_sample(lambda rng: so.hazard() <= _known(rng) if rng.random() < 0.5 else so.hazard() >= _known(rng)),
    ),
    "isotonic-chain": ("isotonic", "PAVA", _ordered(ENTRY, [2, 3, 4], _chain)),
    "isotonic-partial": ("isotonic", "lower sets", _ordered(RIGHT, [3, 4, 5], _not_a_chain)),
    "swap": ("swap", "sort", _ordered(RIGHT, [2, 3, 4], _chain)),
}


def _without_entry(rng):
    return replace(random_data(rng, rng.choice(["interval", "mixed"]), 1, most=25), entry=None)

"""For each closed form, seeded random problems that it applies to."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import stats

import stochopt as so
from problems.generators.random_cases import Case, chain_rules, partial_order_rules, random_data

Build = Callable[[Generator], tuple[so.SurvivalData, Any]]


def _ordered(kinds: list[str], sizes: list[int], rules: Callable[[Generator, int], Any]) -> Build:
    def build(rng: Generator) -> tuple[so.SurvivalData, Any]:
        count = int(rng.choice(sizes))
        case = replace(random_data(rng, rng.choice(kinds), count), rules=rules(rng, count))
        return case.data(), case.constraints()

    return build


def _one_sample(constraints: Callable[[Generator], Any]) -> Build:
    return lambda rng: (random_data(rng, "right", 1, most=15).data(), constraints(rng))


def _known(rng: Generator) -> Any:
    scale = rng.uniform(1, 6)
    return [stats.expon(scale=scale), stats.uniform(0, 2.01 * scale), lambda t: 0.7 ** np.floor(t / scale)][
        rng.integers(3)
    ]


def _bounded_chain(rng: Generator) -> tuple[so.SurvivalData, Any]:
    case = replace(random_data(rng, "right", 2, most=5), rules=chain_rules(2))
    bounds = [so.survival(1).at(2) >= 0.5, so.survival(rng.integers(2)) <= stats.expon(scale=rng.uniform(3, 6))]
    return case.data(), [case.constraints(), bounds[rng.integers(2) :]]


def _bounded_partial_order(rng: Generator) -> tuple[so.SurvivalData, Any]:
    case = replace(random_data(rng, "right", 3, most=4), rules=_not_a_chain(rng, 3))
    floor, ceiling = rng.integers(3, size=2)
    return case.data(), [case.constraints(), so.survival(floor).at(2) >= 0.6, so.survival(ceiling).at(3) <= 0.4]


def _nothing(rng: Generator, count: int) -> tuple[Any, ...]:
    return ()


def _chain(rng: Generator, count: int) -> tuple[Any, ...]:
    return chain_rules(count)


def _hazard_chain(rng: Generator, count: int) -> tuple[Any, ...]:
    return chain_rules(count, "hazard")


def _not_a_chain(rng: Generator, count: int) -> tuple[Any, ...]:
    return (*partial_order_rules(rng, count - 2), ("usual", 0, count - 1, 1, None), ("usual", 0, count - 2, 1, None))


RIGHT, ENTRY = ["right"], ["right", "right", "entry"]
# name: (method, what the algorithm's name contains, the problem)
PAIRS: dict[str, tuple[str, str, Build]] = {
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
    "pointwise-partial-bounds": ("pointwise", "", _bounded_partial_order),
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


def _without_entry(rng: Generator) -> Case:
    return replace(random_data(rng, rng.choice(["interval", "mixed"]), 1, most=25), entry=None)

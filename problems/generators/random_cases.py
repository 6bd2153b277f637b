"""Seeded random small problems, with ties and every kind of censoring."""

from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from typing import Any

import numpy as np
from scipy import stats

import stochopt as so

KINDS = ("right", "entry", "current", "interval", "mixed")


@dataclass(frozen=True)
class Case:
    kind: str
    left: np.ndarray
    right: np.ndarray
    entry: np.ndarray | None
    group: np.ndarray
    rules: tuple[Any, ...] = ()  # each is (kind, group, other group or time, value, window)

    def data(self, unit: float = 1.0, names: Any = None, order: Any = slice(None)) -> so.SurvivalData:
        left, right = self.left[order] * unit, self.right[order] * unit
        group = [names[g] for g in self.group[order]] if names else self.group[order]
        entry = None if self.entry is None else self.entry[order] * unit
        event = np.isfinite(right)
        if self.kind == "current":
            return so.SurvivalData.current_status(np.where(event, right, left), event, group)
        if self.kind in ("right", "entry"):
            return so.SurvivalData.right_censored(left, event, group, entry=entry)
        return so.SurvivalData.interval_censored(left, right, group, entry=entry)

    def constraints(self, unit: float = 1.0, names: Any = None) -> list[so.Constraint]:
        names = names or range(self.group.max() + 1)
        result = []
        for kind, a, b, value, window in self.rules:
            a = names[a]
            if kind == "usual":
                rule = so.survival(a) >= so.survival(names[b])
            elif kind == "hazard":
                rule = so.hazard(a) <= value * so.hazard(names[b])
            elif kind in ("above", "below"):
                point = so.survival(a).at(b * unit)
                rule = point >= value if kind == "above" else point <= value
            elif kind in ("floor", "ceiling"):
                known = stats.expon(scale=value * unit)
                rule = so.survival(a) >= known if kind == "floor" else so.survival(a) <= known
            else:
                rule = so.hazard(a).increasing() if kind == "increasing" else so.hazard(a).decreasing()
            result.append(rule if window is None else rule.between(window[0] * unit, window[1] * unit))
        return result

    def worst_violation(self, fit: so.Fit) -> float:
        """The largest breach of any constraint on a fine grid, from the public curves alone."""
        observed = fit.survival().index.to_numpy()
        grid = np.union1d(np.round(np.arange(-0.05, 16, 0.05), 9), observed)
        values = fit.survival(grid, extend=True).to_numpy().T
        worst = [np.diff(values).max(), values.max() - 1, -values.min()]
        for kind, a, b, value, window in self.rules:
            inside = np.ones(len(grid), bool) if window is None else (grid >= window[0]) & (grid <= window[1])
            if kind == "usual":
                worst.append((values[b] - values[a])[inside].max())
            elif kind == "hazard":
                alive = inside[1:] & (values[a][:-1] > 0) & (values[b][:-1] > 0)
                kept = [values[g][1:][alive] / values[g][:-1][alive] for g in (a, b)]
                worst.append((kept[1] ** value - kept[0]).max(initial=0))
            elif kind in ("above", "below"):
                worst.append((value - fit[a](b, extend=True)) * (1 if kind == "above" else -1))
            elif kind in ("floor", "ceiling"):
                excess = values[a] - stats.expon(scale=value).sf(grid)
                worst.append((excess if kind == "ceiling" else -excess)[inside].max())
        return float(np.max(worst))  # Python's max would pass over a NaN


def random_data(rng: np.random.Generator, kind: str, n_groups: int, most: int = 9) -> Case:
    sizes = rng.integers(1, most + 1, n_groups)
    group = np.repeat(np.arange(n_groups), sizes)
    step = rng.choice([1.0, 0.5, 0.01])

    def draw(mean: Any) -> Any:
        return np.round(np.round(rng.exponential(mean, len(group)).clip(0, 12) / step) * step, 2)

    life, seen = draw(rng.uniform(1.5, 5, n_groups)[group]), draw(rng.choice([2, 6, 50], n_groups)[group])
    entry = None
    if kind in ("right", "entry"):
        left, right = np.minimum(life, seen), np.where(life <= seen, life, np.inf)
    elif kind == "current":
        left, right = np.where(life <= seen, 0, seen), np.where(life <= seen, seen, np.inf)
    else:
        first = draw(2)
        second = np.round(first + step + draw(2), 2)
        left = np.select([life <= first, life <= second], [0, first], second)
        right = np.select([life <= first, life <= second], [first, second], np.inf)
        if kind == "mixed":
            exact = rng.random(len(group)) < 0.35
            left, right = np.where(exact, life, left), np.where(exact, life, right)
    if kind == "entry" or (kind == "mixed" and rng.random() < 0.3):
        left, right = np.round(left + step, 2), np.round(right + step, 2)
        entry = np.round(np.floor(rng.random(len(group)) ** 2 * left / step * 0.99) * step, 2)
        entry[0] = 0
    return Case(kind, left, right, entry, group)


def chain_rules(n_groups: int, order: str = "usual") -> tuple[Any, ...]:
    return tuple((order, a, b, 1.0, None) for a, b in pairwise(range(n_groups)))


def partial_order_rules(rng: np.random.Generator, n_groups: int) -> tuple[Any, ...]:
    return tuple(("usual", a, b, 1.0, None) for a, b in combinations(range(n_groups), 2) if rng.random() < 0.6)


def random_case(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    n_groups = int(rng.integers(2, 5))
    case = random_data(rng, KINDS[seed % len(KINDS)], n_groups)
    style = rng.choice(["usual", "hazard", "mixed", "bounds", "shape"], p=[0.3, 0.15, 0.25, 0.2, 0.1])
    if style in ("usual", "hazard"):
        rules = list(chain_rules(n_groups, style))
        if rng.random() < 0.15:
            rules.append((style, n_groups - 1, 0, 1.0, None))
    elif style == "mixed":
        rules = [
            (
                rng.choice(["usual", "hazard"]),
                a,
                b,
                rng.choice([1, 1, 0.7, 1.5]),
                [None, None, (1, 4), (2.25, 30)][rng.integers(4)],
            )
            for a, b in combinations(range(n_groups), 2)
            if rng.random() < 0.7
        ]
    else:
        rules = list(chain_rules(n_groups, rng.choice(["usual", "usual", "hazard"])))
        extras: list[Any] = [
            ("above", 0, 2.0, 0.6, None),
            ("below", n_groups - 1, 1.25, 0.4, None),
            ("floor", n_groups - 1, None, 1.0, None),
            ("ceiling", 0, None, 4.0, None),
        ]
        if style == "shape":
            extras = [(rng.choice(["increasing", "decreasing"]), 0, None, None, None)]
        rules += [extras[i] for i in rng.permutation(len(extras))[: rng.integers(1, 3)]]
    return replace(case, rules=tuple(rules))

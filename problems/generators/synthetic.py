"""Families of any size. Each function takes the total number of rows and a seed."""

from collections.abc import Callable
from functools import partial

import numpy as np

import stochopt as so
from problems.entry import Entry
from stochopt.arrays import Floats, Integers


def _close_lifetimes(rng: np.random.Generator, rank: Integers | Floats) -> Floats:
    """Hazards 3% apart: close enough for the sample curves to cross often."""
    return rng.exponential(1 / 1.03**rank)


def _censored(
    rng: np.random.Generator, life: Floats, group: Integers | None, entry: Floats | None = None
) -> so.SurvivalData:
    """About a quarter are censored."""
    seen = rng.exponential(3 * life.mean(), len(life))
    time = np.minimum(life, seen) + (0 if entry is None else entry)
    return so.SurvivalData.right_censored(time, life <= seen, group, entry=entry)


def close_chain(size: int, seed: int = 0, order: str = "usual", method: str = "npmle") -> Entry:
    """Four right-censored groups; for the likelihood-ratio order, uncensored."""

    def data() -> so.SurvivalData:
        rng, group = np.random.default_rng(seed), np.arange(size) % 4
        if order == "likelihood-ratio":
            return so.SurvivalData.right_censored(_close_lifetimes(rng, group), np.ones(size), group)
        return _censored(rng, _close_lifetimes(rng, group), group)

    return Entry(f"close-chain-{order}-{method}-{size}", data, so.chain(range(4), order=order), method)


def late_entry(size: int, seed: int = 0) -> Entry:
    """Four groups, half of whose members enter late."""

    def data() -> so.SurvivalData:
        rng, group = np.random.default_rng(seed), np.arange(size) % 4
        entry = np.maximum(rng.uniform(-1, 1, size), 0)
        return _censored(rng, _close_lifetimes(rng, group), group, entry)

    return Entry(f"late-entry-{size}", data, so.chain(range(4)))


def factorial(size: int, seed: int = 0, method: str = "npmle") -> Entry:
    """Thirty right-censored groups in a 5 by 6 order."""

    def data() -> so.SurvivalData:
        rng, group = np.random.default_rng(seed), np.arange(size) % 30
        return _censored(rng, _close_lifetimes(rng, group // 6 + group % 6), group)

    return Entry(f"factorial-{method}-{size}", data, so.factorial(np.arange(30).reshape(5, 6).tolist()), method)


def long_chain(size: int, seed: int = 0, method: str = "npmle") -> Entry:
    """A hundred right-censored groups, whose hazards span as much as those of `close_chain`."""

    def data() -> so.SurvivalData:
        rng, group = np.random.default_rng(seed), np.arange(size) % 100
        return _censored(rng, _close_lifetimes(rng, group / 25), group)

    return Entry(f"long-chain-{method}-{size}", data, so.chain(range(100)), method)


def current_status(size: int, seed: int = 0) -> Entry:
    """Four groups, inspected once."""

    def data() -> so.SurvivalData:
        rng, group = np.random.default_rng(seed), np.arange(size) % 4
        seen = rng.uniform(0, 3, size)
        return so.SurvivalData.current_status(seen, _close_lifetimes(rng, group) <= seen, group)

    return Entry(f"current-status-{size}", data, so.chain(range(4)))


def mixed_case_intervals(size: int, seed: int, n_groups: int, exact: float = 0) -> tuple[Floats, Floats, Integers]:
    """Left ends, right ends and groups, from one to six visits a subject; a fraction `exact` is seen exactly."""
    rng, group = np.random.default_rng(seed), np.arange(size) % n_groups
    life = _close_lifetimes(rng, group)
    visits = np.where(np.arange(6) < rng.integers(1, 7, (size, 1)), rng.uniform(0, 3, (size, 6)), np.inf)
    left = np.where(visits < life[:, None], visits, 0).max(axis=1)
    right = np.where(visits >= life[:, None], visits, np.inf).min(axis=1)
    seen = rng.random(size) < exact
    return np.where(seen, life, left), np.where(seen, life, right), group


def mixed_case(size: int, seed: int = 0, n_groups: int = 3, exact: float = 0, order: str = "usual") -> Entry:
    """Mixed-case interval-censored groups in a chain."""
    return Entry(
        f"mixed-case-{n_groups}-{size}",
        lambda: so.SurvivalData.interval_censored(*mixed_case_intervals(size, seed, n_groups, exact)),
        so.chain(range(n_groups), order=order) if n_groups > 1 else [],
    )


def two_covariates(size: int, seed: int = 0) -> Entry:
    """One right-censored sample, whose hazard rises with time and with both."""

    def data() -> so.SurvivalData:
        rng = np.random.default_rng(seed)
        age, dose = rng.normal(size=size), rng.random(size)
        life, seen = rng.weibull(1.5, size) * np.exp(-0.3 * age - 0.5 * dose), rng.exponential(2.5, size)
        return so.SurvivalData.right_censored(
            np.minimum(life, seen), life <= seen, covariates={"age": age, "dose": dose}
        )

    return Entry(
        f"two-covariates-{size}",
        data,
        [so.survival().decreasing_in("age"), so.hazard().increasing_in("dose")],
        "smooth",
    )


def shaped(size: int, seed: int = 0, shape: str = "increasing") -> Entry:
    """One right-censored Weibull sample whose hazard has that shape."""
    power = {"increasing": 1.5, "decreasing": 0.7, "convex": 3, "concave": 1.5}[shape]

    def data() -> so.SurvivalData:
        rng = np.random.default_rng(seed)
        return _censored(rng, rng.weibull(power, size), None)

    return Entry(f"{shape}-{size}", data, getattr(so.hazard(), shape)())


def capped_mean(size: int, seed: int = 0) -> Entry:
    """Two right-censored groups, with a cap on one's restricted mean. The hazard-rate order keeps it on log S."""

    def data() -> so.SurvivalData:
        rng, group = np.random.default_rng(seed), np.arange(size) % 2
        return _censored(rng, _close_lifetimes(rng, group), group)

    return Entry(
        f"capped-mean-{size}", data, [so.chain(0, 1, order="hazard"), so.custom(lambda m: m.rmst(0, 2) <= 0.8)]
    )


def length_biased(size: int, seed: int = 0) -> Entry:
    """Two length-biased samples of close curves, in order."""

    def data() -> so.SurvivalData:
        group = np.arange(size) % 2
        values = np.random.default_rng(seed).gamma(3, 1 / 1.01**group)
        return so.SurvivalData.size_biased(values, group, weight=lambda x: x)

    return Entry(f"length-biased-{size}", data, so.chain(0, 1))


def lim_timing(size: int, seed: int = 0, means: tuple[int, ...] = (40, 30, 20, 10), order: str = "usual") -> Entry:
    """The timing studies of Lim, Kim and Wang (2009), section 3.4: exponential lifetimes, none censored."""

    def data() -> so.SurvivalData:
        group = np.resize(means, size)
        return so.SurvivalData.right_censored(np.random.default_rng(seed).exponential(group), np.ones(size), group)

    return Entry(f"lim-{len(means)}-{order}-{size}", data, so.chain(*means, order=order))


FAMILIES: dict[str, Callable[..., Entry]] = {
    "usual": close_chain,
    "hazard": partial(close_chain, order="hazard"),
    "late-entry": late_entry,
    "factorial": factorial,
    "current-status": current_status,
    "mixed-case": mixed_case,
    "lim-four-groups": lim_timing,
    "lim-two-groups": partial(lim_timing, means=(50, 20)),
    "lim-two-groups-hazard": partial(lim_timing, means=(50, 20), order="hazard"),
}

ENTRIES = [family(120) for family in FAMILIES.values()]

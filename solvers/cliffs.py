"""The sections of docs/performance.md that set other constraints, and inference, against the fit of a plain chain."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd

import stochopt as so
from problems.generators import synthetic
from problems.studies.report import markdown
from solvers.timing import fitter, in_turns, peak_bytes, seconds_text

Work = Callable[[], object]

_CHAIN = so.chain(range(4))
# The first group's true curve, so that the bound binds again and again.
_TABLE_TIMES = np.arange(1, 121) / 10
_LIFE_TABLE = [_CHAIN, so.survival(0) <= pd.Series(np.exp(-_TABLE_TIMES), _TABLE_TIMES)]
_SECOND_ORDER = so.chain(range(4), order="second-order")
_CUSTOM = [_CHAIN, so.custom(lambda m: m.log_survival[0] >= 0.95 * m.log_survival[1])]


def _of_exact_times(size: int) -> dict[str, Work]:
    fit = partial(so.fit, synthetic.close_chain(size).data())
    return {
        "a chain": partial(fit, _CHAIN),
        "late entry": partial(so.fit, synthetic.late_entry(size).data(), _CHAIN),
        "a life table": partial(fit, _LIFE_TABLE),
        "a linear custom constraint": partial(fit, _CUSTOM),
        "second-order dominance": partial(fit, _SECOND_ORDER),
        "the hazard-rate order": partial(fit, so.chain(range(4), order="hazard")),
        "the chain by least squares": partial(fit, _CHAIN, "least-squares"),
    }


def _of_intervals(size: int) -> dict[str, Work]:
    fit = partial(so.fit, synthetic.mixed_case(size, n_groups=4).data())
    return {
        "a chain": partial(fit, _CHAIN),
        "a 2 by 2 order": partial(fit, so.factorial([[0, 1], [2, 3]])),
        "a life table": partial(fit, _LIFE_TABLE),
        "second-order dominance": partial(fit, _SECOND_ORDER),
        "the chain by least squares": partial(fit, _CHAIN, "least-squares"),
    }


def _of_inference(size: int) -> dict[str, Work]:
    data = synthetic.close_chain(size).data()
    return {
        "the fit": partial(so.fit, data, _CHAIN),
        "`confidence_band`": partial(so.fit(data, _CHAIN).confidence_band, seed=0),
        "`ordering_test`": partial(so.ordering_test, data, _CHAIN, seed=0),
        "`constraint_test`": partial(so.constraint_test, data, _CHAIN, seed=0),
    }


def _against_the_first(works: Callable[[int], Mapping[str, Work]], repeats: Mapping[int, int]) -> pd.DataFrame:
    """For each number of rows, each work's time and its ratio to the first's."""
    columns: dict[str, list[str]] = {}
    for size, count in repeats.items():
        named = works(size)
        seconds = in_turns(list(named.values()), count)
        columns["work"] = list(named)
        columns[f"{size:,} rows"] = [f"{seconds_text(each)} ({each / seconds[0]:.1f})" for each in seconds]
        print(columns, flush=True)
    return pd.DataFrame(columns)


def exact_times() -> str:
    return markdown(_against_the_first(_of_exact_times, {40_000: 3, 400_000: 1}))


def intervals() -> str:
    return markdown(_against_the_first(_of_intervals, {5000: 3, 40_000: 1}))


def inference() -> str:
    table = _against_the_first(_of_inference, {100_000: 3, 1_000_000: 1})
    table["its peak memory"] = [f"{peak_bytes(work) / 1e6:,.0f} MB" for work in _of_inference(1_000_000).values()]
    return markdown(table)


def by_size() -> str:
    """A chain on NEWTON, and how much longer each size takes than the fastest of the larger ones."""
    sizes = [100, 300, 1000, 2000, 3000, 4000, 6000, 10_000, 30_000, 100_000]
    works = [[fitter(synthetic.close_chain(size, seed), "NEWTON") for size in sizes] for seed in range(3)]
    seconds = np.mean([in_turns(each) for each in works], axis=0)
    ratios = [f"{own / seconds[place + 1 :].min():.2f}" for place, own in enumerate(seconds[:-1])]
    cells = [["time", *map(seconds_text, seconds)], ["over the fastest larger", *ratios, ""]]
    return markdown(pd.DataFrame(cells, columns=["rows", *(f"{size:,}" for size in sizes)]))

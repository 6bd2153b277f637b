"""Telling the user of long work: bars on a terminal or in a notebook, and only once a run has lasted a while."""

import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar, copy_context
from itertools import count
from time import perf_counter
from typing import TypeVar

from stochopt.deadline import seconds_left

Item = TypeVar("Item")
_DELAY = 2.0  # seconds of work before the user is told anything
_POLL = 0.1  # seconds between looks at a running call, and so the longest wait after Ctrl-C
_NO_TOTAL = "{desc}: {elapsed}"
_SHOWING: ContextVar[bool] = ContextVar("showing", default=False)


def progress(items: Iterable[Item], description: str, total: int | None = None) -> Iterator[Item]:
    """Yield the items. Only the outermost of nested loops gets a bar, but all keep to the time limit."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if _SHOWING.get() or not watched:
        for item in items:
            seconds_left()
            yield item
        return
    began = perf_counter()
    bar = None
    _SHOWING.set(True)
    try:
        for done, item in enumerate(items, start=1):
            seconds_left()
            yield item
            if bar is not None:
                bar.update()
            elif perf_counter() - began > _DELAY:
                from tqdm import tqdm

                bar = tqdm(
                    desc=description, total=total, initial=done, leave=False, bar_format=None if total else _NO_TOTAL
                )
    finally:
        _SHOWING.set(False)
        if bar is not None:
            bar.close()


def watched_call(function: Callable[[], Item], description: str, stop: Callable[[], None] | None = None) -> Item:
    """Call compiled code that does not return to Python until it is done.

    It runs in a thread, so that this one can show progress, and call `stop` at Ctrl-C or the time limit. Code
    without a `stop` must end by itself then. It is always waited for: a thread that is still in compiled code when
    the interpreter ends aborts the process.
    """
    with ThreadPoolExecutor(max_workers=1) as thread:
        future = thread.submit(copy_context().run, function)
        try:
            for _ in progress(count(), description):
                if wait([future], _POLL).done:
                    break
        finally:
            if stop is not None and not future.done():
                stop()
    return future.result()


def tell(message: str) -> None:
    """Print why the user is waiting. It is no warning, as it says nothing about the result."""
    if sys.stderr is not None:
        print(f"stochopt: {message}", file=sys.stderr, flush=True)


def tell_if_slow(began: float, message: str) -> None:
    """Tell the message if the work, which `began` at that reading of `perf_counter`, has lasted a while."""
    if perf_counter() - began > _DELAY:
        tell(message)

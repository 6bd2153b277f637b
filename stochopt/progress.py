"""Telling the user of long work: bars on a terminal or in a notebook, and only once a run has lasted a while."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextvars import ContextVar, copy_context
from itertools import count
from time import perf_counter
from typing import TypeVar

from stochopt.deadline import seconds_left

Item = TypeVar("Item")
_DELAY, _POLL = 2.0, 0.1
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
    began, bar = perf_counter(), None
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


def watched_call(function: Callable[[], Item], description: str) -> Item:
    """For compiled code that does not return to Python until it is done.

    It runs in a thread, so that this one can show progress, and leave at Ctrl-C or the time limit.
    """
    future: Future[Item] = Future()

    def work() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=copy_context().run, args=(work,), daemon=True).start()
    for _ in progress(count(), description):
        if wait([future], _POLL).done:
            break
    return future.result()


def tell(message: str) -> None:
    """News of why the user is waiting. It is no warning, as it says nothing about the result."""
    if sys.stderr is not None:
        print(f"stochopt: {message}", file=sys.stderr, flush=True)


def tell_if_slow(began: float, message: str) -> None:
    if perf_counter() - began > _DELAY:
        tell(message)

"""Progress bars: on a terminal or in a notebook, and only once a run has lasted a while."""

import sys
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from time import perf_counter
from typing import TypeVar

Item = TypeVar("Item")
_DELAY = 2.0
_SHOWING: ContextVar[bool] = ContextVar("showing", default=False)


def progress(items: Iterable[Item], description: str, total: int | None = None) -> Iterator[Item]:
    """Yield the items. Only the outermost of nested loops gets a bar."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if _SHOWING.get() or not watched:
        yield from items
        return
    began, bar = perf_counter(), None
    _SHOWING.set(True)
    try:
        for done, item in enumerate(items, start=1):
            yield item
            if bar is not None:
                bar.update()
            elif perf_counter() - began > _DELAY:
                from tqdm import tqdm

                bar = tqdm(desc=description, total=total, initial=done, leave=False)
    finally:
        _SHOWING.set(False)
        if bar is not None:
            bar.close()

"""The cp.Parameters that a user's function can reach.

One that the function reads by ``.value``, as a time must be read, leaves no trace in what it returns. So we look
where the function would: in its variables, in their contents and attributes, and in the functions that it calls.
To find one that it never reads costs only a needless rebuild.
"""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Iterator
from functools import partial
from inspect import getattr_static
from numbers import Number
from types import FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import TYPE_CHECKING

from stochopt.constraints.bindings import global_names, variables_of
from stochopt.constraints.parameters import is_expression

if TYPE_CHECKING:
    import cvxpy as cp

# These hold no parameter of the user's, and lead to a great many objects.
_LIBRARIES = {"cvxpy", "matplotlib", "numpy", "pandas", "scipy", "stochopt", *sys.stdlib_module_names}
# The nearest objects are searched first. This many take some hundredths of a second.
_MOST_OBJECTS = 20_000


def reachable_parameters(function: object) -> list[cp.Parameter]:
    """The parameters within reach of a function, a bound method or any other callable."""
    if "cvxpy" not in sys.modules:
        return []
    found: dict[cp.Parameter, None] = {}
    waiting = deque([(function, frozenset({"__call__"}))])
    seen: dict[tuple[int, frozenset[str]], object] = {}  # which keeps each alive, so that its id stays its own
    while waiting and len(seen) < _MOST_OBJECTS:
        thing, names = waiting.popleft()
        if isinstance(thing, Number | str) or (id(thing), names) in seen:
            continue
        seen[id(thing), names] = thing
        if is_expression(thing):
            found |= dict.fromkeys(thing.parameters())
            continue
        code = thing.__func__ if isinstance(thing, MethodType) else thing
        if isinstance(code, FunctionType):
            names = frozenset({"__call__", *global_names(code.__code__)})
        waiting.extend((part, names) for part in _parts(thing, names))
    return list(found)


def _parts(thing: object, names: frozenset[str]) -> Iterator[object]:
    """What code that uses these `names` can get from the thing in one step. None of the user's code is run."""
    if isinstance(thing, dict):
        yield from dict.values(thing)
    elif isinstance(thing, list | tuple | set | frozenset):
        yield from thing
    elif isinstance(thing, partial):
        yield from (thing.func, thing.args, thing.keywords)
    elif isinstance(thing, MethodType):
        yield from (thing.__func__, thing.__self__)
    elif isinstance(thing, SimpleNamespace):
        yield vars(thing)
    elif isinstance(thing, FunctionType):
        yield getattr(thing, "__wrapped__", None)
        if _is_users(thing.__module__):
            yield from (variables_of(thing), thing.__defaults__, thing.__kwdefaults__)
    elif isinstance(thing, ModuleType | type):
        if _is_users(thing.__name__ if isinstance(thing, ModuleType) else thing.__module__):
            attributes = (getattr_static(thing, name, None) for name in sorted(names))
            yield from (getattr(each, "__func__", each) for each in attributes)
    elif _is_users(type(thing).__module__):
        yield getattr(thing, "__dict__", None)
        yield from (_attribute(thing, name) for name in sorted(names))


def _attribute(instance: object, name: str) -> object:
    """An instance's attribute; for a method or a property, its function bound to the instance."""
    found = getattr_static(instance, name, None)
    if type(found).__name__ == "member_descriptor":  # a slot
        return getattr(instance, name, None)
    function = found.fget if isinstance(found, property) else getattr(found, "__func__", found)
    return MethodType(function, instance) if isinstance(function, FunctionType) else found


def _is_users(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in _LIBRARIES

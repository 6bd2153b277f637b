"""Pickling results that hold a user's lambda or local function, which the pickle module alone refuses."""

import copy
import copyreg
import io
import pickle
from collections.abc import Callable, Sequence
from typing import Any, Self


class PicklesFunctions:
    """A base class for objects that go into a pickle as bytes written by cloudpickle.

    The parts for which `_stays_shared` is true are left out of those bytes, and are pickled beside them as usual.
    """

    def _stays_shared(self, part: object) -> bool:
        """Whether the user may have pickled this part too, and must find the two to be one object again."""
        return False

    def __reduce__(self) -> tuple[Callable[..., object], tuple[bytes, list[object]]]:
        import cloudpickle

        stays_shared = self._stays_shared
        shared: list[object] = []

        class Writer(cloudpickle.Pickler):
            def persistent_id(self, part: object) -> int | None:
                if not stays_shared(part):
                    return None
                shared.append(part)
                return len(shared) - 1

            def reducer_override(self, part: object) -> Any:
                if isinstance(part, PicklesFunctions):  # by its attributes, as it would otherwise come back here
                    return copyreg.__newobj__, (type(part),), vars(part)  # type: ignore[attr-defined]
                return super().reducer_override(part)

        written = io.BytesIO()
        Writer(written).dump(self)
        return _read, (written.getvalue(), shared)

    # Without these two, the copy module would go through `__reduce__` as well.
    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin


def _read(written: bytes, shared: Sequence[object]) -> object:
    """The object that `PicklesFunctions.__reduce__` wrote, with its shared parts put back."""

    class Reader(pickle.Unpickler):
        def persistent_load(self, position: int) -> object:
            return shared[position]

    return Reader(io.BytesIO(written)).load()

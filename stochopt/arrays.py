"""Names for the types of arrays, and of the arguments that users pass in their place."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = csr_array

# One time, and one or several. A duration counts in days.
TimeLike: TypeAlias = float | timedelta | np.timedelta64
TimesLike: TypeAlias = ArrayLike | TimeLike | Sequence[TimeLike]
Seed: TypeAlias = int | np.integer[Any] | Sequence[int] | np.random.SeedSequence | np.random.Generator | None

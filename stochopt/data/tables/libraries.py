"""The optional libraries that some formats need."""

import importlib
from types import ModuleType

from stochopt.errors import DataError


def optional_library(name: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        package = name.partition(".")[0]
        raise DataError(f"This file needs {package} (stochopt's extra {extra!r}): pip install {package}") from None

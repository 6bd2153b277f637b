"""Group labels: finding one, and listing them without changing their type."""

import difflib
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from stochopt.errors import ConstraintError, warn

SINGLE_GROUP = "all"
_MOST_LISTED = 12  # about a line of a message
_FLOAT32_LIMIT = 1e38  # just under the largest 32-bit float, beyond which a conversion warns of overflow


def plain(label: Hashable) -> Hashable:
    """A NumPy scalar as the Python value that prints the way the user typed it."""
    if isinstance(label, tuple):
        return tuple(plain(part) for part in label)
    if isinstance(label, np.float16 | np.float32):
        return float(str(label))
    return label.item() if isinstance(label, np.number | np.bool_ | np.str_) else label


def folded(text: Hashable) -> str:
    """The text in lower case and without spaces, for comparisons that ignore differences which people do not mean."""
    return "".join(unicodedata.normalize("NFC", str(text)).casefold().split())


def warn_of_alike_labels(labels: Iterable[Hashable], taken_as: str) -> None:
    """Warn of distinct labels that differ only in case or spaces. `taken_as` names them, such as "groups"."""
    spellings: dict[str, list[Hashable]] = {}
    for label in labels:
        spellings.setdefault(folded(label), []).append(label)
    for alike in spellings.values():
        if len(alike) > 1:
            warn(f"The labels {listing(alike)} differ only in case or spaces, and are taken as separate {taken_as}.")


def spelt_value(label: Hashable) -> Hashable:
    """The boolean or number that a text spells; any other label as it is."""
    if not isinstance(label, str):
        return label
    if folded(label) in ("true", "false"):
        return folded(label) == "true"
    if "_" in label:  # Python would read 1_2 as 12.
        return label
    for number in (int, float):
        with suppress(ValueError):
            return number(label)
    return label


def label_index(labels: Sequence[Hashable]) -> pd.Index:
    """The labels as an index named "group", in which tuples stay single labels."""
    return pd.Index(list(labels), name="group", tupleize_cols=False)


def listing(values: Sequence[Hashable]) -> str:
    """The values as text for a message, separated by commas and cut short if there are many."""
    shown = ", ".join(repr(plain(value)) for value in values[:_MOST_LISTED])
    return shown if len(values) <= _MOST_LISTED else f"{shown} and {len(values) - _MOST_LISTED} more"


def suggestion(wanted: Hashable, choices: Sequence[Hashable]) -> str:
    """The end of a sentence that lists `choices`: a question about the nearest one, or a full stop."""
    by_text = {str(choice).casefold().strip(): choice for choice in choices}
    text = str(wanted).casefold().strip()
    numerals = {"1": "i", "2": "ii", "3": "iii", "4": "iv", "5": "v"}
    roman = " ".join(numerals.get(word, word) for word in text.split())
    exact = [spelling for spelling in (text, roman) if spelling in by_text]
    nearest = exact or difflib.get_close_matches(text, by_text, n=1, cutoff=0.5)
    return f"; did you mean {plain(by_text[nearest[0]])!r}?" if nearest else "."


def find_group(label: Hashable, groups: Sequence[Hashable]) -> int:
    """The position of `label` among `groups`. None stands for the only group of a single sample."""
    if label is None:
        if len(groups) == 1:
            return 0
        raise ConstraintError(f"The data have {len(groups)} groups, so name one of {listing(groups)}.")
    try:
        return groups.index(plain(label))
    except ValueError:
        # A 32-bit column's tolist() gives 0.10000000149 for its label 0.1.
        if isinstance(label, float) and abs(label) < _FLOAT32_LIMIT:
            narrow = np.float32(label)
            if float(narrow) == label and plain(narrow) in groups:
                return groups.index(plain(narrow))
        raise ConstraintError(
            f"Group {plain(label)!r} is not in the data. The groups are {listing(groups)}{suggestion(label, groups)}"
        ) from None

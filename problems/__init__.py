"""The catalogue: one module a study or synthetic family. It is not installed with the package."""

from problems import bcos, channing, larynx, mice, pacemaker, park_examples, pharynx, shrub, synthetic, turnbull
from problems.entry import Entry

_STUDIES = (park_examples, larynx, pacemaker, pharynx, mice, bcos, channing, shrub, turnbull, synthetic)

CATALOGUE: dict[str, Entry] = {entry.name: entry for study in _STUDIES for entry in study.ENTRIES}

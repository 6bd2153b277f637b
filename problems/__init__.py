"""Known answers, generators and studies, and the catalogue of the first two. It is not installed with the package."""

from problems.entry import Entry
from problems.generators import synthetic
from problems.known_answers import bcos, channing, larynx, mice, pacemaker, park_examples, pharynx, shrub, turnbull

_STUDIES = (park_examples, larynx, pacemaker, pharynx, mice, bcos, channing, shrub, turnbull, synthetic)

CATALOGUE: dict[str, Entry] = {entry.name: entry for study in _STUDIES for entry in study.ENTRIES}

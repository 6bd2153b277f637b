"""A program written against a release keeps working, with the same results."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import programs_0_1
import pytest

RECORD = json.loads((Path(__file__).parent / "results_0_1.json").read_text(encoding="utf-8"))


def leaves(value, path=""):
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {name: leaf for key, each in items for name, leaf in leaves(each, f"{path}/{key}").items()}


@pytest.mark.parametrize("name", programs_0_1.PROGRAMS)
def test_a_program_gives_what_it_gave(name):
    """A table may gain columns, so dicts may gain keys. A NaN matches only where the release gave NaN."""
    recorded, found = leaves(RECORD[name]), leaves(programs_0_1.run(name))
    plt.close("all")
    assert {key: found.get(key, "absent") for key in recorded} == pytest.approx(recorded, abs=2e-5, nan_ok=True)


def test_every_name_parameter_and_flag_is_still_there():
    now = programs_0_1.interface()
    assert set(RECORD["names"]) <= set(now["names"])
    for name, flags in RECORD["flags"].items():
        assert set(flags) <= set(now["flags"][name]), name
    for title, recorded in RECORD["parameters"].items():
        found = now["parameters"][title]
        positional = [each for each in recorded if each[1] != "KEYWORD_ONLY"]
        assert found[: len(positional)] == positional, title
        assert all(each in found for each in recorded), title
        assert all(default is not None for *_, default in (each for each in found if each not in recorded)), title

"""A program written against a release keeps working, with the same results."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import programs_0_1
import programs_0_2
import pytest

RELEASES = {"0_1": programs_0_1, "0_2": programs_0_2}
RECORDS = {
    release: json.loads((Path(__file__).parent / f"results_{release}.json").read_text(encoding="utf-8"))
    for release in RELEASES
}


def leaves(value, path=""):
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {name: leaf for key, each in items for name, leaf in leaves(each, f"{path}/{key}").items()}


@pytest.mark.parametrize("name", programs_0_1.PROGRAMS)
def test_a_program_for_0_1_gives_what_it_gave(name):
    """Release 0.2 added a column to some tables, so dicts may gain keys. A NaN matches only where 0.1 gave NaN."""
    recorded, found = leaves(RECORDS["0_1"][name]), leaves(programs_0_1.run(name))
    plt.close("all")
    assert {key: found.get(key, "absent") for key in recorded} == pytest.approx(recorded, abs=2e-5, nan_ok=True)


@pytest.mark.parametrize("name", programs_0_2.PROGRAMS)
def test_a_program_for_0_2_gives_what_it_gave_and_no_further_column(name):
    recorded, found = leaves(RECORDS["0_2"][name]), leaves(programs_0_2.run(name))
    plt.close("all")
    assert found == pytest.approx(recorded, abs=2e-5, nan_ok=True)


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_parameter_and_flag_is_still_there(release):
    record, now = RECORDS[release], RELEASES[release].interface()
    assert set(record["names"]) <= set(now["names"])
    for name, flags in record["flags"].items():
        assert set(flags) <= set(now["flags"][name]), name
    for title, recorded in record["parameters"].items():
        found = now["parameters"][title]
        positional = [each for each in recorded if each[1] != "KEYWORD_ONLY"]
        assert found[: len(positional)] == positional, title
        assert all(each in found for each in recorded), title
        assert all(default is not None for *_, default in (each for each in found if each not in recorded)), title

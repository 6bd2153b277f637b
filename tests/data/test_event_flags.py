"""Which values of a column count as events, and the warnings where that is in doubt."""

import numpy as np
import pandas as pd
import pytest

import stochopt as so
from stochopt.cli import main


def events(flags, name="status", **options):
    """The positions of the rows that are read as events."""
    table = {"t": np.arange(len(flags)), name: flags}
    curve = so.fit(so.SurvivalData.right_censored("t", name, data=table, **options))["all"](table["t"])
    return np.flatnonzero(np.diff(curve, prepend=1) < 0).tolist()


@pytest.mark.parametrize(
    ("flags", "event_value"),
    [
        (["Dead", "alive", "dead", " DEAD"], "Dead"),
        (pd.Categorical(["Dead", "alive", "dead", "DEAD"]), "dead"),
        *(([1, 0, 2, 1], each) for each in ([1, 2], (1, 2), {1, 2}, range(1, 3), np.array([1, 2]), ["1", "2.0"])),
        ([2, 1, "2", 2.0], 2),
        ([False, True, False, False], "false"),
        (np.array([0.1, 0.2, 0.1, 0.1], dtype="float32"), 0.1),
        ([(1, 2), (1, 3), (1, 2), (1, 2)], (1, 2)),
    ],
)
def test_event_values(flags, event_value):
    assert events(flags, event_value=event_value) == [0, 2, 3]


@pytest.mark.parametrize("event_value", [[], [1, None], np.nan, [[1, 2]]])
def test_a_malformed_event_value_is_refused(event_value):
    with pytest.raises(so.DataError, match="event_value must be a value or a list"):
        events([1, 0], event_value=event_value)


def test_a_listed_value_that_never_occurs_is_reported():
    with pytest.warns(so.StochoptWarning, match="never equals event_value='relaspe'.*did you mean 'relapse'"):
        assert events(["dead", "relapse", "well"], event_value=["dead", "relaspe"]) == [0]
    with pytest.raises(so.DataError, match=r"never equals event_value=\[3, 4\]"):
        events([1, 0], event_value=[3, 4])


@pytest.mark.parametrize("word", ["Unknown", "?", "#REF!", "Dead."])
def test_a_doubtful_status_is_not_censored_in_silence(word):
    with pytest.warns(so.StochoptWarning, match="'status', row 2: this counts as censored"):
        assert events(["Dead", "Alive", word], event_value="Dead") == [0]


@pytest.mark.parametrize("name", ["CNSR", "censor", "is_censored", "OS.Cens", "pfsCensored", "CNSR1", "alive"])
def test_a_name_that_says_censored_draws_the_cure(name):
    with pytest.warns(so.StochoptWarning, match="pass event_value=0; if 1 is the event, say so with event_value=1"):
        assert events([1, 0], name) == [0]
    assert events([1, 0], name, event_value=0) == [1]
    assert events([1, 0], name, event_value=1) == [0]
    assert events(["censored", "dead"], name) == [1]


@pytest.mark.parametrize("name", ["uncensored", "not_censored", "census", "license", "died"])
def test_other_names_draw_no_warning(name):
    assert events([1, 0], name) == [0]


def test_a_named_series_of_current_status_draws_the_warning():
    with pytest.warns(so.StochoptWarning, match="event_value='no'"):
        so.SurvivalData.current_status([1, 2], pd.Series(["no", "yes"], name="Censored"))


def test_the_command_gives_the_cure_and_repeats_event_value(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("t,CNSR,cause\n1,0,1\n2,1,0\n3,0,2\n")
    command = ["fit", str(tmp_path / "a.csv"), "--time", "t", "--output", str(tmp_path / "out.csv"), "--event"]
    assert main([*command, "CNSR"]) == 0
    assert "pass --event-value=0" in capsys.readouterr().err
    for options in (["CNSR", "--event-value=0"], ["cause", "--event-value", "1", "--event-value", "2"]):
        assert main([*command, *options]) == 0
        assert capsys.readouterr().err == ""
        assert pd.read_csv(tmp_path / "out.csv")["all"].iloc[[0, -1]].tolist() == pytest.approx([2 / 3, 0])


@pytest.mark.parametrize("word", ["death", "Died of other causes", "transplant", "non-relapse mortality"])
def test_another_event_is_not_censored_in_silence(word):
    with pytest.warns(so.StochoptWarning, match=f"row 2: .*another event .got '{word}'.*SurvivalData.competing_risks"):
        assert events(["relapse", "censored", word], event_value="relapse") == [0]


@pytest.mark.parametrize("word", ["alive", "lost", "no relapse", "relapse-free", "alive without progression", 2])
def test_a_censoring_is_no_other_event(word):
    assert events(["relapse", "censored", word], event_value="relapse") == [0]

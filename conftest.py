"""Settings shared by the tests and the examples in docstrings."""

import os

import matplotlib
import numpy as np
import pytest
from hypothesis import settings

import stochopt as so

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--all-combinations", action="store_true", help="run all of test_combinations.py")
    parser.addoption("--whole-sweep", action="store_true", help="run all of test_awkward_designs.py")


@pytest.fixture(scope="session")
def larynx():
    return so.SurvivalData.right_censored("years", "died", "stage", data=so.datasets.load("larynx"))


@pytest.fixture(autouse=True)
def _example_setting(request, doctest_namespace, larynx):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
    doctest_namespace.update(np=np, so=so, larynx=larynx)


@pytest.fixture
def public_data():
    """The path of a public data set that is not ours to distribute."""

    def path(name):
        folder = os.environ.get("STOCHOPT_DATA")
        if not folder or not os.path.exists(os.path.join(folder, name)):
            pytest.skip(f"needs {name}: set STOCHOPT_DATA to the folder of public data sets")
        return os.path.join(folder, name)

    return path

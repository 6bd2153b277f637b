"""The sections of docs/performance.md that compare with other packages. Both are GPL, and are only run."""

import shutil
import subprocess
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np

import stochopt as so
from problems.generators import synthetic
from problems.studies import smooth_studies
from problems.studies.report import Unavailable, machine
from solvers.timing import seconds_text, timed

_NPSURV = """
suppressMessages(library(npsurv))
intervals <- as.matrix(read.csv(commandArgs(TRUE)[1], header = FALSE))
seconds <- system.time(fit <- npsurv(intervals))[["elapsed"]]
cat(sprintf("%.10g %.12g", seconds, fit$ll))
"""


def npsurv() -> str:
    left, right, _ = synthetic.mixed_case_intervals(10_000, 0, 1)
    if not shutil.which("Rscript"):
        raise Unavailable("needs R with the npsurv package")
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder) / "run.R", Path(folder) / "intervals.csv"
        script.write_text(_NPSURV)
        np.savetxt(table, np.column_stack([left, right]), delimiter=",")
        done = subprocess.run(["Rscript", script, table], capture_output=True, text=True)
    if done.returncode:
        raise Unavailable(f"R failed: {done.stderr.strip()}")
    theirs, log_likelihood = map(float, done.stdout.split())

    def run() -> so.Fit:
        return so.fit(so.SurvivalData.interval_censored(left, right))

    ours = timed(run)
    return (
        f"One group of 10,000 mixed-case intervals, unconstrained: stochopt {seconds_text(ours)}, R's npsurv "
        f"{seconds_text(theirs)}, a ratio of {theirs / ours:.0f}. The log-likelihoods are "
        f"{run().log_likelihood:.5f} and {log_likelihood:.5f}."
    )


def isodistrreg() -> str:
    try:
        from isodistrreg import fit_park
    except ImportError:
        raise Unavailable("needs the isodistrreg package, on Python 3.13") from None
    rng, group = np.random.default_rng(0), np.arange(16_000) % 4
    life, seen = rng.exponential(1 / 1.03**group), rng.exponential(3, len(group))
    time, event = np.minimum(life, seen), life <= seen
    began = perf_counter()
    distribution, _, times = fit_park(group.astype(float), time, event, centers=np.arange(4.0))
    theirs = perf_counter() - began

    def run() -> so.Fit:
        return so.fit(so.SurvivalData.right_censored(time, event, group), so.chain(range(4)), "pointwise")

    ours = timed(run)
    # It reports the value just after a censoring time, and ignores a group that has died out; Park does not.
    common = times < min(time[group == each].max() for each in range(4))
    difference = np.abs(run().survival(times * (1 + 1e-9)).to_numpy().T - (1 - distribution))[:, common]
    return (
        f"The pointwise NPMLE of a chain of four, 16,000 rows: stochopt {seconds_text(ours)}, `isodistrreg.fit_park` "
        f"with `centers` given {seconds_text(theirs)}, a ratio of {theirs / ours:.0f}. While all groups are at risk "
        f"the curves differ by at most {np.nanmax(difference):.0e}; its default tolerance is 1e-04. "
        f"Measured on {machine()}."
    )


def idr() -> str:
    smooth_studies.require_isodistrreg()
    from isodistrreg import IDR

    rows = smooth_studies.covariate_scenario("rate 1 + 2x", 5000).draw(0).to_frame()
    time, x, event = (rows[name].to_numpy() for name in ("time", "x", "event"))

    def run() -> so.Fit:
        data = so.SurvivalData.right_censored(time, event, covariates={"x": x})
        return so.fit(data, smooth_studies.OLDER_IS_WORSE, "smooth")

    ours, theirs = timed(run), timed(lambda: IDR(time, x, event, decreasing=True), 1)
    return (
        f"Survival that falls along one covariate, 5,000 rows: stochopt's smooth fit, with its choice of smoothing, "
        f"{seconds_text(ours)}, `isodistrreg.IDR` {seconds_text(theirs)}, a ratio of {theirs / ours:.0f}. "
        f"Measured on {machine()}."
    )

"""Record what R gives on the seeded tables of competing risks: python -m problems.known_answers.cuminc.

Gray's statistics are cmprsk's. The incidences and their errors are survival's, with late entry, weights and ids. The
tests read the file that this writes, and need no R.
"""

import json
import subprocess
import tempfile
from pathlib import Path

import pandas as pd

from problems.generators.competing_cases import competing_table

N_CASES = 60
RECORD = Path(__file__).with_name("cuminc.json")
TIME = 0.5

SCRIPT = """
suppressMessages(library(cmprsk))
for (d in split(all <- read.csv(commandArgs(TRUE)[1]), all$seed)) {
  gray <- cuminc(d$time, d$cause, d$group)$Tests[1:2, "stat"]
  d$row <- seq_len(nrow(d))
  fit <- survfit(Surv(entry, time, factor(cause, 0:3)) ~ 1, d, weights = weight, id = row, influence = TRUE)
  step <- sum(fit$time <= 0.5)
  by_row <- fit$influence.pstate[, step + 1, 2]
  errors <- c(fit$std.err[step, 2], sqrt(sum(rowsum(by_row * d$weight, d$id)^2)))
  cat(format(c(gray, fit$pstate[step, 2], errors), digits = 10), "\n")
}
"""


def record() -> None:
    with tempfile.TemporaryDirectory() as folder:
        tables = [competing_table(seed).assign(seed=seed) for seed in range(N_CASES)]
        pd.concat(tables).to_csv(f"{folder}/cases.csv", index=False)
        Path(folder, "fit.R").write_text(SCRIPT)
        command = ["Rscript", f"{folder}/fit.R", f"{folder}/cases.csv"]
        printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    lines = [json.dumps([float(f"{float(each):.9g}") for each in line.split()]) for line in printed.splitlines()]
    RECORD.write_text("[\n" + ",\n".join(lines) + "\n]\n")


if __name__ == "__main__":
    record()

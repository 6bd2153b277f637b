"""Record what R's survival package gives on the seeded Cox problems: python -m problems.known_answers.coxph.

The tests read the file that this writes, and need no R.
"""

import json
import subprocess
import tempfile
from pathlib import Path

import pandas as pd

from problems.generators.cox_cases import cox_case

N_CASES = 200
RECORD = Path(__file__).with_name("coxph.json")
NEW_ROW = {"normal": 65.0, "skewed": 1.0, "flag": True, "grade": "b", "arm": 2, "centre": 1}
TIME = 7.0

SCRIPT = """
library(survival)
for (d in split(all <- read.csv(commandArgs(TRUE)[1]), all$seed)) {
  d$weight <- d$weight / mean(d$weight)
  d$arm <- factor(d$arm)
  d$id <- seq_len(nrow(d))
  terms <- paste("normal + skewed + flag + grade + arm", if (d$has_strata[1]) "+ strata(centre)")
  fit <- coxph(as.formula(paste("Surv(entry, time, died) ~", terms)), d, weights = weight, ties = d$ties[1],
               robust = d$has_weights[1] == 1, id = id, timefix = FALSE, eps = 1e-12, toler.chol = 1e-13)
  new <- data.frame(normal = 65, skewed = 1, flag = 1, grade = "b", arm = factor(2, 1:3), centre = 1)
  curve <- summary(survfit(fit, new), times = 7)
  events <- d[d$died == 1, ]
  share <- function(times) sapply(times, function(t) sum(events$weight * ((events$time < t) + (events$time <= t))))
  drift <- cox.zph(fit, transform = share)$table[, "chisq"]
  cat(format(c(fit$loglik[2], curve$surv, curve$std.err, coef(fit), sqrt(diag(vcov(fit))), drift), digits = 10), "\\n")
}
"""


def record() -> None:
    tables = []
    for seed in range(N_CASES):
        case = cox_case(seed)
        table = case.table.loc[case.table.index.repeat(case.table.n)].astype({"flag": int})
        flags = {"has_strata": int(case.has_strata), "has_weights": int(case.has_weights)}
        tables.append(table.assign(seed=seed, ties=case.ties, **flags))
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(tables).to_csv(f"{folder}/cases.csv", index=False)
        Path(folder, "fit.R").write_text(SCRIPT)
        command = ["Rscript", f"{folder}/fit.R", f"{folder}/cases.csv"]
        printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    lines = [json.dumps([float(f"{float(each):.9g}") for each in line.split()]) for line in printed.splitlines()]
    RECORD.write_text("[\n" + ",\n".join(lines) + "\n]\n")


if __name__ == "__main__":
    record()

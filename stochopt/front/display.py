"""How a fit describes itself."""

import html

import pandas as pd

from stochopt.estimators.base import Fitted


def heading(fitted: Fitted) -> list[str]:
    observations, estimate, report = fitted.observations, fitted.estimate, fitted.estimate.report
    names = [clause.name for clause in fitted.clauses if not clause.rule.is_penalty]
    shown = "; ".join(names[:8]) + (f"; and {len(names) - 8} more" if len(names) > 8 else "")
    penalised = f"; penalty {report.penalty:.5f}, which leaves {report.objective:.5f}"
    solved = f"Solver: {report.solver}, {report.status} (gap {report.gap:.1e}, violation {report.violation:.1e})"
    kind = observations.name + ", with case weights" * (observations.rows.weights is not None)
    return [
        f"{fitted.estimator.title} from {observations.n_subjects.sum():.0f} subjects ({kind})"
        + (f", given survival past {observations.start:g}" if observations.start > 0 else ""),
        *_on_smoothing(fitted),
        f"Constraints: {shown or 'none'}",
        f"Log-likelihood: {estimate.log_likelihood:.5f}" + penalised * (len(names) < len(fitted.clauses)),
        solved if estimate.verdict is None else f"These curves are not certified; {estimate.verdict}.",
    ]


def _on_smoothing(fitted: Fitted) -> list[str]:
    smooth, sample = fitted.estimate.smooth, fitted.observations.sample
    if smooth is None:
        return []
    ranges = [
        f"{covariate.name} from {covariate.shown(values.min())} to {covariate.shown(values.max())}"
        for covariate, values in zip(sample.covariates, sample.rows.covariates.T)
    ]
    weights = ", ".join(f"{weight:.3g} in {axis}" for axis, weight in smooth.weights.items())
    return [
        *([f"Covariates: {'; '.join(ranges)}"] if ranges else []),
        f"Smoothing{', chosen from the data' * smooth.is_chosen}: {weights} "
        f"({smooth.degrees_of_freedom:.1f} degrees of freedom)",
    ]


def as_plain_text(fitted: Fitted, table: pd.DataFrame, notes: list[str]) -> str:
    shown = table.to_string(float_format="{:.6g}".format)
    return "\n".join([*heading(fitted), "", shown, *(f"Note: {note}" for note in notes)])


def as_html(fitted: Fitted, table: pd.DataFrame, notes: list[str]) -> str:
    lines = "<br>".join(html.escape(line) for line in heading(fitted))
    shown = table.to_html(float_format="{:.6g}".format, escape=True, border=0)
    shown += "".join(f"<p>Note: {html.escape(note)}</p>" for note in notes)
    # These classes keep notebooks from reading dollar signs in labels as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{lines}</p>{shown}</div>'

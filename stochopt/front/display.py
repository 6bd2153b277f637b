"""How a fit describes itself."""

import html

import pandas as pd

from stochopt.estimators.base import Fitted


def heading(fitted: Fitted) -> list[str]:
    observations, estimate, report = fitted.observations, fitted.estimate, fitted.estimate.report
    names = [clause.name for clause in fitted.clauses if not clause.traits.is_penalty]
    shown = "; ".join(names[:8]) + (f"; and {len(names) - 8} more" if len(names) > 8 else "")
    penalised = f"; penalty {report.penalty:.5f}, which leaves {report.objective:.5f}"
    solved = f"Solver: {report.solver}, {report.status} (gap {report.gap:.1e}, violation {report.violation:.1e})"
    complication = observations.design.complication
    kind = f"{observations.name}, with {complication}" if complication else observations.name
    return [
        f"{fitted.method.title} from {observations.n_subjects.sum():.0f} subjects ({kind})"
        + (f", given survival past {observations.start:g}" if observations.start > 0 else ""),
        *([] if estimate.predictor is None else estimate.predictor.summary()),
        f"Constraints: {shown or 'none'}",
        f"Log-likelihood: {estimate.log_likelihood:.5f}" + penalised * (len(names) < len(fitted.clauses)),
        solved if estimate.verdict is None else f"These curves are not certified; {estimate.verdict}.",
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

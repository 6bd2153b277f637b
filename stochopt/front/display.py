"""How a fit describes itself, in plain text and in a notebook."""

import html
import math

import pandas as pd

from stochopt.data.labels import listing
from stochopt.estimators.base import Fitted
from stochopt.front.cautions import interval_cautions
from stochopt.front.cox import hazard_ratio_table
from stochopt.front.summary import has_quick_limits, summary_table
from stochopt.inference.cox.inference import CoxInference
from stochopt.inference.diagnostics.distances import Yardstick
from stochopt.inference.intervals.methods import Intervals

_MOST_CONSTRAINTS_NAMED = 8


def heading(fitted: Fitted) -> list[str]:
    """The lines above the summary table: the method, data, model and constraints, and how good the fit is."""
    observations = fitted.observations
    estimate = fitted.estimate
    report = estimate.report

    complication = observations.design.complication
    kind = f"{observations.name}, with {complication}" if complication else observations.name
    title = f"{fitted.method.title} from {observations.rows.n_units} subjects ({kind})"
    if observations.start > 0:
        title += f", given survival past {observations.start:g}"
    model = [] if estimate.predictor is None else estimate.predictor.summary()
    sample = observations.sample
    if estimate.is_cause_specific:
        model.append(
            f"Cause-specific hazard of {sample.causes[0]!r}, with {listing(sample.censored_causes)} as censored. Its "
            "ratios and orders are of that hazard, not of incidences."
        )
    elif observations.curve_keys.causes_compete:
        model.append(f"Causes: {listing(sample.causes)}. S is freedom from them all; fit.incidence gives each.")

    names = [clause.name for clause in fitted.clauses if not clause.traits.is_penalty]
    constraints = "; ".join(names[:_MOST_CONSTRAINTS_NAMED]) or "none"
    if len(names) > _MOST_CONSTRAINTS_NAMED:
        constraints += f"; and {len(names) - _MOST_CONSTRAINTS_NAMED} more"

    likelihood = (
        f"{'Log partial likelihood' if estimate.is_standardised else 'Log-likelihood'}: {estimate.log_likelihood:.5f}"
    )
    has_penalty = len(names) < len(fitted.clauses)
    if not math.isnan(report.squares):
        penalty = f"; penalty {report.penalty:.5f}" if has_penalty else ""
        likelihood = f"Half the weighted sum of squares: {report.squares:.5f}{penalty}"
    elif has_penalty:
        likelihood += f"; penalty {report.penalty:.5f}, which leaves {report.objective:.5f}"

    if estimate.verdict is None:
        solved = f"Solver: {report.solver}, {report.status} (gap {report.gap:.1e}, violation {report.violation:.1e})"
    else:
        solved = f"These curves are not certified; {estimate.verdict}."
    return [title, *model, f"Constraints: {constraints}", likelihood, solved, *_furthest_point(fitted)]


def _furthest_point(fitted: Fitted) -> list[str]:
    """The line of `Fit.diagnostics` with the largest distance; none for a fit that has no constraint to move it."""
    if not fitted.clauses or not fitted.estimate.has_group_curves:
        return []
    yardstick = Yardstick(fitted.observations)
    point = yardstick.furthest_point(fitted.curves)
    if not point.distance:
        return ["Furthest from the unconstrained curves: nowhere, as they are the same"]
    verdict = ", more than chance explains" if yardstick.is_beyond_chance(fitted.curves) else ""
    return [
        f"Furthest from the unconstrained curves: {yardstick.in_words(point)}, against {point.reference:.3g} "
        f"({point.distance:.1f} standard errors{verdict})"
    ]


def as_plain_text(fitted: Fitted) -> str:
    table, notes = _table_and_notes(fitted)
    shown = table.to_string(float_format="{:.6g}".format)
    return "\n".join([*heading(fitted), "", shown, *(f"Note: {note}" for note in notes)])


def as_html(fitted: Fitted) -> str:
    table, notes = _table_and_notes(fitted)
    lines = "<br>".join(html.escape(line) for line in heading(fitted))
    shown = table.to_html(float_format="{:.6g}".format, escape=True, border=0)
    shown += "".join(f"<p>Note: {html.escape(note)}</p>" for note in notes)
    # These classes keep notebooks from reading dollar signs in labels as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{lines}</p>{shown}</div>'


def _table_and_notes(fitted: Fitted) -> tuple[pd.DataFrame, list[str]]:
    """The table of groups, or of hazard ratios, and its notes. Showing must be instant, so slow limits are left out."""
    if (cox := CoxInference.of(fitted)) and cox.model.effects.size:
        table = hazard_ratio_table(cox)
        return table, table.attrs["notes"]
    table = summary_table(fitted, Intervals(fitted).median() if has_quick_limits(fitted) else None)
    return table, [*table.attrs.get("notes", []), *interval_cautions(fitted)]

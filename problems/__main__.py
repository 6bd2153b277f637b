"""python -m problems [SECTION ...]: run the long studies and rewrite their tables in docs/."""

from problems.studies import (
    chang_studies,
    constants,
    coverage,
    cox_studies,
    crossing_test,
    default_intervals,
    hard_constraint_tests,
    least_squares,
    least_squares_coverage,
    means_studies,
    other_orders,
    park_studies,
    referee_studies,
    small_groups,
    smooth_pilot,
    smooth_studies,
    what_goes_together,
)
from problems.studies.cross_checks import cross_checks
from problems.studies.report import run_sections

STUDIES = {
    "what-goes-together": what_goes_together.table,
    "cross-checks": cross_checks,
    "other-orders": other_orders.agreement,
    "consistency": other_orders.consistency,
    "censored-tests": chang_studies.censored,
    "size-biased-tests": chang_studies.size_biased,
    "permutation-test": chang_studies.permutation,
    "crossing-test": crossing_test.size_and_power,
    "coverage": coverage.worst_cells,
    "small-groups": small_groups.biases,
    "default-intervals": default_intervals.in_a_chain,
    "widths": default_intervals.beside_greenwood,
    "other-intervals": default_intervals.elsewhere,
    "smooth-groups": smooth_studies.beside_pointwise,
    "smooth-hazard-order": smooth_studies.under_a_hazard_order,
    "smooth-covariates": smooth_studies.beside_idr,
    "smooth-coverage": smooth_studies.coverage_at_new_rows,
    "constraint-test": referee_studies.constraint_tests,
    "constraint-test-hard": hard_constraint_tests.table,
    "least-squares": least_squares.beside_the_unconstrained,
    "false-alarms": least_squares.false_alarms,
    "bands": referee_studies.bands,
    "contrasts": referee_studies.contrasts,
    "case-weights": referee_studies.case_weights,
    "interval-test": referee_studies.interval_tests,
    "park-table-2.6": park_studies.table_2_6,
    "park-table-2.7": park_studies.table_2_7,
    "park-table-3.2": park_studies.table_3_2,
    "park-figure-3.3": park_studies.figure_3_3,
    "park-table-4.1": means_studies.table_4_1,
    "park-tables-4.3-to-4.5": means_studies.tables_4_3_to_4_5,
    **smooth_pilot.STUDIES,
    **least_squares_coverage.STUDIES,
    **cox_studies.STUDIES,
    **constants.STUDIES,
}

if __name__ == "__main__":
    run_sections(__doc__, STUDIES)

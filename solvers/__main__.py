"""python -m solvers [SECTION ...]: run the benchmarks and rewrite docs/performance.md."""

from problems.studies.report import run_sections
from solvers import benchmarks, cliffs, competing_risks, cox, first_call, least_squares, peers, standard_tools
from solvers.timing import compile_at_once

if __name__ == "__main__":
    compile_at_once()
    run_sections(
        __doc__,
        {
            "ratios": benchmarks.ratios,
            "sizes": benchmarks.sizes,
            "by-size": cliffs.by_size,
            "cliffs": cliffs.exact_times,
            "cliffs-of-intervals": cliffs.intervals,
            "cliffs-of-inference": cliffs.inference,
            "scaling": benchmarks.scaling,
            "scaling-other-orders": benchmarks.scaling_of_other_orders,
            "scaling-smooth": benchmarks.scaling_of_smooth_fits,
            "scaling-cox": cox.scaling,
            "cox-in-cvxpy": cox.in_cvxpy,
            "competing-risks": competing_risks.beside_cmprsk,
            "scaling-hard-constraints": benchmarks.scaling_of_hard_constraints,
            "scaling-least-squares": least_squares.scaling,
            "cost-of-check": least_squares.cost_of_the_check,
            "custom-tests": least_squares.tests_of_custom_constraints,
            "real-shapes": benchmarks.real_shapes,
            "first-call": first_call.first_call,
            "families": benchmarks.families,
            "thresholds": benchmarks.thresholds,
            "agreement": benchmarks.agreement,
            "inference": benchmarks.inference,
            "standard-tools": standard_tools.table,
            "npsurv": peers.npsurv,
            "isodistrreg": peers.isodistrreg,
            "idr-speed": peers.idr,
        },
    )

"""python -m solvers [SECTION ...]: run the benchmarks and rewrite docs/performance.md."""

from problems.report import run_sections
from solvers import benchmarks, peers, release

if __name__ == "__main__":
    run_sections(
        __doc__,
        {
            "ratios": benchmarks.ratios,
            "sizes": benchmarks.sizes,
            "scaling": benchmarks.scaling,
            "scaling-other-orders": benchmarks.scaling_of_other_orders,
            "scaling-smooth": benchmarks.scaling_of_smooth_fits,
            "families": benchmarks.families,
            "thresholds": benchmarks.thresholds,
            "agreement": benchmarks.agreement,
            "inference": benchmarks.inference,
            "bands-and-checks": benchmarks.bands_and_checks,
            "release": release.beside_the_release,
            "npsurv": peers.npsurv,
            "isodistrreg": peers.isodistrreg,
            "idr-speed": peers.idr,
        },
    )

"""python -m problems [SECTION ...]: run the long studies and rewrite their tables in docs/."""

from problems.cross_checks import cross_checks
from problems.report import run_sections

if __name__ == "__main__":
    run_sections(__doc__, {"cross-checks": cross_checks})

"""The constants and step rules that the interior-point method's NumPy and compiled versions share.

This is plain Python. It is compiled into banded_kernel.py, and is named so that a change here renews numba's cache.
"""

# Added to the diagonal of the Newton matrix, which directions in which the objective is flat would make singular.
RIDGE = 1e-10
# Capping a row's weight at 1e10 times the curvature around it leaves the Cholesky factor six good digits.
REGULARISATION = 1e-10
# Slack times multiplier at a start without a guess: well inside, yet small beside one event's log-likelihood.
COLD_BARRIER = 0.1

# While the gap or the primal residual is above this, the other measures of error are not worth their cost.
NEAR_OPTIMUM = 1e-4
# The error counts this share of the measures that the certificate judges more leniently than feasibility.
LENIENCE = 0.1
# A multiplier counts at this share beside the number at risk, so that only a huge one changes the scale of errors.
MULTIPLIER_SHARE = 1e-3
# The share at which the sum of the multipliers counts beside the number of subjects, to allow for their rounding.
MULTIPLIER_SUM_SHARE = 1e-5

# A log term gets Mehrotra's second-order correction only below this slack, where 1 - exp(-slack) is near the slack.
LARGEST_CORRECTED_SLACK = 0.5
# As a share of the term's weight. More could ask for a negative multiplier, from which a term never recovers.
LARGEST_CORRECTION = 0.3

# Stands for a step that nothing limits. Any number far above the full step of 1 would do.
UNLIMITED_STEP = 1e10
# The predictor is taken to leave at least this share of the gap, so that some centring always remains.
_LEAST_GAP_RATIO = 0.01
# The fractions of the way to the boundary that a step may go: the usual one, and one for fast final convergence.
_TO_BOUNDARY = 0.99
_FINALLY_TO_BOUNDARY = 0.9999
_FINAL_GAP = 1e-3  # the log-likelihood is then settled to about three decimals
# exp(-slack) is far from linear over a longer rise of a log term's slack.
_LONGEST_RISE = 3


def centring_target(predicted_gap: float, gap: float, n_inequalities: int) -> float:
    """The slack times multiplier that the corrector aims at: the mean now, times Mehrotra's (predicted / gap) ** 3."""
    return min(max(predicted_gap / gap, _LEAST_GAP_RATIO), 1.0) ** 3 * gap / n_inequalities


def step_length(to_boundary: float, largest_rise: float, gap: float) -> float:
    """The share of a Newton step to take.

    A slack or a multiplier reaches 0 at the share `to_boundary`. The full step raises no slack of a term
    log(1 - exp(-slack)) by more than `largest_rise`.
    """
    if to_boundary >= 1 and gap < _FINAL_GAP and largest_rise < 1:
        return min(1.0, _FINALLY_TO_BOUNDARY * to_boundary)
    return min(1.0, _TO_BOUNDARY * to_boundary, _LONGEST_RISE / max(largest_rise, 1.0))

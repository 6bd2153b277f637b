"""What the signs of the coefficients alone tell about the recession cone ``effect @ direction <= 0``.

These are the forcing rows and the dominated columns of a linear program's presolve, and they need no arithmetic.
Long sums and high differences make a linear program slow, and its tolerances then take small coefficients for 0.
"""

import numpy as np

from stochopt.algebra.sparse import row_sizes
from stochopt.arrays import Flags, Sparse


def held_at_zero(effect: Sparse, cannot_rise: Flags) -> Flags:
    """Entries that are surely 0 in every direction of the cone, given that those flagged `cannot_rise`.

    A row with one entry fixes that entry's sign. A row whose terms then cannot be negative forces them all to 0.
    """
    sizes = row_sizes(effect)
    row = np.repeat(np.arange(len(sizes)), sizes)
    side = (effect.data > 0).astype(int)
    is_barred = np.zeros((2, effect.shape[1]), dtype=bool)  # from falling, and from rising
    is_barred[1] = cannot_rise
    is_barred[side[sizes[row] == 1], effect.indices[sizes[row] == 1]] = True
    # Where no entry can take away from a row, none can add to it.
    can_take_away = np.bincount(row, ~is_barred[1 - side, effect.indices], len(sizes)) > 0
    is_held = np.bincount(effect.indices[~can_take_away[row]], minlength=effect.shape[1]) > 0

    # A row with one entry left bars that one in turn.
    by_column = effect.tocsc()
    n_left = np.bincount(row[~is_held[effect.indices]], minlength=len(sizes))
    pending = np.flatnonzero(n_left == 1).tolist()
    while pending:
        own = pending.pop()
        for entry in range(effect.indptr[own], effect.indptr[own + 1]):
            if is_held[column := effect.indices[entry]]:
                continue
            is_barred[side[entry], column] = True
            if is_barred[:, column].all():
                rows = by_column.indices[by_column.indptr[column] : by_column.indptr[column + 1]]
                is_held[column] = True
                n_left[rows] -= 1
                pending += rows[n_left[rows] == 1].tolist()
    return is_held


def slackened_by_falling(effect: Sparse) -> Flags:
    """Rows that some direction of the cone surely makes negative.

    An entry with no negative coefficient can fall freely, which slackens all its rows. Those then restrict nothing
    else, so they are set aside, which may free further entries.
    """
    by_column = effect.tocsc()
    is_found = np.zeros(effect.shape[0], dtype=bool)
    n_tightened = np.bincount(effect.indices[effect.data < 0], minlength=effect.shape[1])
    pending = np.flatnonzero(n_tightened == 0).tolist()
    while pending:
        column = pending.pop()
        rows = by_column.indices[by_column.indptr[column] : by_column.indptr[column + 1]]
        for row in rows[~is_found[rows]].tolist():
            is_found[row] = True
            for entry in range(effect.indptr[row], effect.indptr[row + 1]):
                if effect.data[entry] < 0:
                    n_tightened[other := effect.indices[entry]] -= 1
                    pending += [other] * int(n_tightened[other] == 0)
    return is_found

"""A program that constrains the shape of a hazard, with the hazard's rates and their slopes as further variables.

On log S such a row is a second or third difference over uneven gaps. At thousands of times its value is lost to
rounding, and its multiplier is enormous. On the rates, in a unit of time that the data set, it is of order 1.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from stochopt.algebra.scales import Scale
from stochopt.algebra.sparse import indicator, largest_entries, row_sizes, sparse_rows
from stochopt.arrays import Flags, Floats, Integers, Sparse
from stochopt.programs.freedom import has_positive_multiplier
from stochopt.programs.program import Program

_FEWEST_ROWS = 30  # about one curve's shape, for the change to be worth making
_WIDEST = 8  # the knots that a row may span and still be a difference of neighbours
_CANCELS = 1e-8  # coefficients sum to 0 if the sum is this small beside their sizes, which allows for uneven gaps
_LEAST_SIZE = 100.0  # `Program._least_size`, which the long chains of equations here need


@dataclass(frozen=True, eq=False)
class _Differencing:
    """The change from variables v, which come curve by curve, to divided differences (v[i] - v[i - 1]) / widths[i].

    Each curve starts from 0. Applied to log S it gives the hazard's rates, and applied to those their slopes.
    """

    curve: Integers  # by variable, sorted
    widths: Floats  # negative from log S to rates, as a rate is a fall

    @property
    def position(self) -> Integers:
        """Each variable's position within its own curve."""
        return np.arange(len(self.curve)) - np.searchsorted(self.curve, self.curve)

    def differenced(self, matrix: Sparse, fewest_entries: int) -> tuple[Sparse, Sparse]:
        """Split a matrix on the variables into a part that stays on them and a part that moves to the differences.

        A row's entries in one curve move if they are close together, and either sum to 0 (and number at least
        `fewest_entries`) or lie at the curve's beginning.
        """
        matrix = matrix.sorted_indices()
        row = np.repeat(np.arange(matrix.shape[0]), row_sizes(matrix))
        column = matrix.indices
        # A part is the run of one row's entries in one curve.
        firsts = np.flatnonzero(np.diff(row, prepend=-1) | np.diff(self.curve[column], prepend=-1))
        sizes = np.diff(firsts, append=len(row))
        last = column[firsts + sizes - 1]
        part = np.repeat(np.arange(len(firsts)), sizes)
        cancels = np.abs(np.bincount(part, matrix.data)) <= _CANCELS * np.bincount(part, np.abs(matrix.data))
        spans = np.where(cancels, last - column[firsts], self.position[last] + 1)
        moves = (spans < _WIDEST) & ((sizes >= fewest_entries) | ~cancels)
        # Summation by parts: a difference's coefficient is its width times the sum of those from it on.
        backwards = np.zeros((len(firsts), _WIDEST))
        backwards[part[moves[part]], (last[part] - column)[moves[part]]] = matrix.data[moves[part]]
        which, back = np.nonzero(moves[:, None] & (np.arange(_WIDEST) < spans[:, None]))
        values = np.cumsum(backwards, axis=1)[which, back] * self.widths[last[which] - back]
        stays = ~moves[part]
        return (
            sparse.csr_array((matrix.data[stays], (row[stays], column[stays])), shape=matrix.shape),
            sparse.csr_array((values, (row[firsts][which], last[which] - back)), shape=matrix.shape),
        )

    def curves_with_a_shape(self, matrix: Sparse) -> Flags:
        """The variables of the curves about which many rows of the matrix would move to the differences."""
        _, moved = self.differenced(matrix, 2)
        entries = moved.tocoo()
        counts = np.bincount(self.curve[entries.col], 1 / row_sizes(moved)[entries.row], self.curve.max() + 1)
        return np.asarray(counts[self.curve] >= _FEWEST_ROWS)

    def differences(self, values: Floats) -> Floats:
        return (values - np.where(self.position > 0, np.roll(values, 1), 0.0)) / self.widths

    def totals(self, differences: Floats) -> Floats:
        """The variables that have these differences: the inverse of `differences`."""
        curves = np.split(differences * self.widths, np.flatnonzero(self.position == 0)[1:])
        return np.concatenate([np.cumsum(each) for each in curves])

    def definitions(self) -> tuple[Sparse, Sparse]:
        """Equations for the differences: their entries on the variables, and on the differences."""
        size = len(self.curve)
        own = np.arange(len(self.curve))
        steps = sparse_rows(size, (own, 1.0), (np.where(self.position > 0, own - 1, -1), -1.0))
        return steps, sparse.diags_array(-self.widths, format="csr")


@dataclass(frozen=True, eq=False)
class InRates:
    """A program rewritten with rates and slopes, and the maps between its point z and the original x.

    The variables of `program` are the original ones over their `units`, the rates, and the slopes.
    Its rows are the original ones times `row_scales`, and then equations, each as two inequalities.
    """

    program: Program
    units: Floats
    row_scales: Floats
    shaped: Integers  # the original variables that have a rate, curve by curve
    to_rates: _Differencing
    bent: Flags  # the rates that have a slope
    to_slopes: _Differencing

    @classmethod
    def of(cls, program: Program) -> "InRates | None":
        """Rewrite a program on log S, or return None if no curve has enough rows about its shape."""
        is_plain = program._coordinates is Scale.LOG_SURVIVAL and program._chains and not program._further_terms
        if not is_plain or _n_rows_with_three_in_a_curve(program) < _FEWEST_ROWS:
            return None
        # Knots that no such row reads, as left limits and those outside a window, get no rate of their own.
        entries = program.rows.tocoo()
        on_curve = program.curve[entries.col] >= 0
        part = (entries.row.astype(np.int64) * (program.curve.max() + 1) + program.curve[entries.col])[on_curve]
        _, which, sizes = np.unique(part, return_inverse=True, return_counts=True)
        is_read = np.zeros(len(program.linear), dtype=bool)
        is_about_shape = (sizes > 2) & (sizes < _WIDEST)
        is_read[entries.col[on_curve][is_about_shape[which]]] = True
        chains = [chain[is_read[chain]] for chain in program._chains if is_read[chain].any()]
        if not chains:
            return None
        chained = np.concatenate(chains)
        widths = [_widths(program, chain) for chain in chains]
        every = _Differencing(program.curve[chained], -np.concatenate(widths))
        on_rates = every.differenced(program.rows[:, chained], 2)[1]
        is_shaped = every.curves_with_a_shape(on_rates)
        if not is_shaped.any():
            return None
        is_bent = every.curves_with_a_shape(on_rates[row_sizes(on_rates) > 2])
        to_rates = _Differencing(every.curve[is_shaped], every.widths[is_shaped])
        bent = is_bent[is_shaped]
        between_middles = -(to_rates.widths + np.roll(to_rates.widths, 1)) / 2
        to_slopes = _Differencing(to_rates.curve[bent], np.where(to_rates.position > 0, between_middles, 1.0)[bent])
        unbuilt = cls(program, np.empty(0), np.empty(0), chained[is_shaped], to_rates, bent, to_slopes)
        return unbuilt._built()

    @property
    def observed(self) -> Integers:
        """The variables in `shaped` whose times some subject is known to outlive."""
        curves = np.split(self.shaped, np.flatnonzero(self.to_rates.position == 0)[1:])
        return np.concatenate([own[: len(np.trim_zeros(self.program.linear[own], "b"))] for own in curves])

    def settled(self, z: Floats) -> Floats:
        """The point z with log S summed again from the rates, which hold the smallest drops more exactly."""
        z = z.copy()
        first = len(self.units)
        z[self.shaped] = self.to_rates.totals(z[first : first + len(self.shaped)])
        return z

    def original_point(self, z: Floats) -> Floats:
        return z[: len(self.units)] * self.units

    def moved_to(self, z: Floats, x: Floats) -> Floats:
        """The point that goes with x, and is z wherever x is the same."""
        change = x - self.original_point(z)
        rates = self.to_rates.differences(change[self.shaped])
        return z + np.concatenate([change / self.units, rates, self.to_slopes.differences(rates[self.bent])])

    def original_multipliers(self, z: Floats, multipliers: Floats) -> Floats:
        """The multipliers of the original program's rows and cones.

        Which rows are tight is decided here, where their slacks can be told from rounding; the others get 0.
        """
        count = len(self.row_scales)
        n_rows = len(self.program.limits)
        own = multipliers[:count]
        slack = (self.program.limits - self.program.rows @ z)[:count]
        return np.append(
            np.where(has_positive_multiplier(own, slack), own * self.row_scales, 0.0), multipliers[n_rows:]
        )

    def _built(self) -> "InRates":
        """Rewrite `program`, which is still the original, and scale its rows and auxiliary variables to order 1."""
        old = self.program
        size = len(old.linear)
        n_rates = len(self.shaped)
        n_slopes = int(self.bent.sum())
        width = size + n_rates + n_slopes
        rows = self._rewritten(old.rows)
        is_curve = np.append(old.curve >= 0, np.ones(n_rates + n_slopes, dtype=bool))
        row_scales = 1 / largest_entries(rows[:, is_curve])
        # A custom constraint's own variables take the unit of the rates that they meet.
        meets_rates = row_sizes(rows[:, size:]) > 0
        units = 1 / largest_entries((sparse.diags_array(row_scales) @ rows)[meets_rates].T.tocsr())
        units = np.where(is_curve, 1.0, units)
        rows = rows @ sparse.diags_array(units)
        widen = sparse.diags_array(units[:size], shape=(size, width))
        row_scales = 1 / largest_entries(rows)

        # The equations that define the rates from log S, and the slopes from the rates.
        places = [indicator(each, width) for each in (self.shaped, size + np.arange(n_rates))]
        places += [places[1][self.bent], indicator(size + n_rates + np.arange(n_slopes), width)]
        parts = [
            part @ place for part, place in zip(self.to_rates.definitions() + self.to_slopes.definitions(), places)
        ]
        equations = sparse.vstack([parts[0] + parts[1], parts[2] + parts[3]], format="csr")
        equations = sparse.diags_array(1 / largest_entries(equations)) @ equations

        rates = np.ones(n_rates)
        times = old.time[self.shaped]
        exposures = 1 - self.to_rates.widths * old.scale[self.shaped]
        program = replace(
            old,
            linear=old.linear @ widen,
            differences=self._rewritten(old.differences),
            rows=sparse.vstack([sparse.diags_array(row_scales) @ rows, equations, -equations], format="csr"),
            limits=np.append(old.limits * row_scales, np.zeros(2 * equations.shape[0])),
            start=np.concatenate([old.start, rates, self.to_slopes.differences(rates[self.bent])]),
            scale=np.concatenate([old.scale, exposures, exposures[self.bent]]),
            curve=np.append(old.curve, np.full(n_rates + n_slopes, -1)),
            time=np.concatenate([old.time, times, times[self.bent]]),
            quadratic=None if old.quadratic is None else sparse.csr_array(widen.T @ old.quadratic @ widen),
            cones=tuple(replace(each, matrix=sparse.csr_array(each.matrix @ widen)) for each in old.cones),
            _least_size=_LEAST_SIZE,
        )
        built = replace(self, units=units[:size], row_scales=row_scales)
        return replace(built, program=replace(program, start=built.settled(program.start)))

    def _rewritten(self, matrix: Sparse) -> Sparse:
        """A matrix on the original variables as one on those, the rates and the slopes, with the same values."""
        size = matrix.shape[1]
        n_rates = len(self.shaped)
        on_curves, on_rates = self.to_rates.differenced(matrix[:, self.shaped], 2)
        on_bent, on_slopes = self.to_slopes.differenced(on_rates[:, self.bent], 3)
        others = matrix @ sparse.diags_array(np.bincount(self.shaped, minlength=size) == 0, dtype=float)
        on_rates = on_rates @ sparse.diags_array(~self.bent, dtype=float)
        blocks = [
            others + on_curves @ indicator(self.shaped, size),
            on_rates + on_bent @ indicator(np.flatnonzero(self.bent), n_rates),
            on_slopes,
        ]
        return sparse.csr_array(sparse.hstack(blocks, format="csr"))


def _n_rows_with_three_in_a_curve(program: Program) -> int:
    """The number of times that a row reads three or more variables of one curve, as a second difference does."""
    rows = program.rows
    if row_sizes(rows).max(initial=0) <= 2:
        return 0
    pattern = sparse.csr_array((np.ones(rows.nnz), rows.indices, rows.indptr), shape=rows.shape)
    return int(((pattern @ indicator(program.curve, program.curve.max() + 1)).data > 2).sum())


def _widths(program: Program, chain: Integers) -> Floats:
    """The gap before each knot, in the unit in which the curve's average rate is 1. An atom gets a typical gap."""
    gaps = np.diff(program.time[chain], prepend=0.0)
    at_risk = program.scale[chain]
    gaps = np.where(gaps > 0, gaps, gaps.mean() or 1.0)
    n_events = at_risk @ -np.diff(program.start[chain], prepend=0.0)
    return np.asarray(gaps * n_events / (at_risk @ gaps))

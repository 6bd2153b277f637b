"""Second-order dominance: one group's restricted mean is no less than another's, whatever the horizon."""

import numpy as np
from scipy import sparse

from stochopt.algebra.block import Block
from stochopt.algebra.knots import Knots
from stochopt.algebra.scales import Scale
from stochopt.algebra.sparse import sparse_rows
from stochopt.arrays import Floats
from stochopt.constraints.implications import AreaGap, Implications
from stochopt.constraints.rules.base import Advice, KnotNeeds, Traits
from stochopt.constraints.rules.roles import ProportionalOrder
from stochopt.constraints.rules.usual_order import UsualOrder
from stochopt.constraints.trace import Trace
from stochopt.constraints.window import Window
from stochopt.observations.base import Observations


class SecondOrder(ProportionalOrder):
    """The area under the curve of `longer` up to each time is at least that of `shorter`.

    The areas are measured from time 0, also where a window opens later. The curves may cross.
    """

    traits = Traits((Scale.SURVIVAL,), is_about_areas=True, holds_for_equal_curves=True, needs_proportional_falls=False)

    def implies(self, window: Window) -> Implications:
        return Implications(area_gap=AreaGap(0.0, window))

    @property
    def advice(self) -> Advice:
        alternatives = {"the usual order, which is stronger": UsualOrder(self.longer, self.shorter)}
        return Advice(alternatives=alternatives)

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        """The window's ends and every observed time, since an area changes with the time of any drop."""
        return KnotNeeds(window.ends, every_observed_time=True)

    def block(self, window: Window, knots: Knots, observations: Observations) -> Block:
        """Rows on an auxiliary variable at each knot, the lead in area so far, which keeps every row short.

        They say lead[k] <= lead[k - 1] + width[k] * (S_longer - S_shorter), and within the window lead[k] >= 0.
        """
        times = knots.times[1:][knots.times[1:] <= window.high]
        count = max(len(times) - 1, 0)
        first = knots.n_variables
        longer, shorter = knots.variable[observations.curve_keys.positions(self.keys), 1 : count + 1]
        # The unit of the lead follows the time elapsed, so that a tolerance means the same in S early and late. It
        # moves in rare jumps, since presolve merges variables quickly where their coefficients are equal.
        unit = 2.0 ** np.ceil(np.log2(times[1:] - times[:1]))
        lead = first + np.arange(count)
        widths = np.diff(times) / unit
        previous = np.append(-1, lead)[:-1]
        carried = np.append(0, unit)[:-1] / unit
        grows = sparse_rows(first + count, (lead, 1.0), (previous, -carried), (longer, -widths), (shorter, widths))
        inside = window.covers(times[1:])
        matrix = sparse.vstack([grows, sparse_rows(first + count, (lead[inside], -1.0))], format="csr")
        price = np.append(np.zeros(count), 1 / unit[inside])
        row_times = np.append(times[1:], times[1:][inside])
        return Block(matrix, np.zeros(len(price)), row_times, price=price, total_times=times[1:])

    def breaches(self, window: Window, trace: Trace, observations: Observations) -> tuple[Floats, Floats]:
        """The amounts by which the average of S so far falls short in `longer`, and their times."""
        times = trace.constrained_times(window)
        longer, shorter = trace.curves.values(times[:-1], extend=True)[observations.curve_keys.positions(self.keys)]
        shortfall = np.cumsum((shorter - longer) * np.diff(times)) / (times[1:] - times[:1])
        inside = window.covers(times[1:])
        return shortfall[inside], times[1:][inside]

    def __repr__(self) -> str:
        return f"second-order dominance of {self.longer} over {self.shorter}"

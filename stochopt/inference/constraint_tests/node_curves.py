"""Curves as functions of their cumulative hazards' increments between a few nodes, and constraints' tangents there."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from stochopt.algebra.block import Block
from stochopt.algebra.knots import Knots
from stochopt.algebra.scales import Scale
from stochopt.algebra.sparse import widened
from stochopt.arrays import Floats
from stochopt.constraints.clauses import Clause
from stochopt.constraints.linear_model import full_knots
from stochopt.constraints.readings import Quantity, Readings
from stochopt.curves import Curves
from stochopt.data.times import just_before, snap
from stochopt.errors import ConstraintError
from stochopt.observations.base import Observations
from stochopt.observations.precision import shares_reached

_STEPS_A_PIECE = 20  # for the area under a constant hazard
LOG_OF_ZERO = -25.0
_LEAST_PROBABILITY = 1e-12  # so that S and F have logarithms

Tangent = tuple[Floats, Floats]  # some values, and their derivatives in one group's increments


@dataclass(frozen=True, eq=False)
class NodeCurves:
    """Within a piece, a cumulative hazard rises in step with that of `shape`; without one, in step with time."""

    observations: Observations
    nodes: Floats
    shape: Curves | None

    def block(self, clause: Clause, times: Floats, increments: Floats) -> Block:
        """The clause's rows on the increments, by its tangent at given ones. A custom one is stated at the `times`."""
        if form := clause.form_on_readings(times):
            return self._substituted(form.on_readings, self._tangents_of(form.readings, increments), increments)
        scale = self._scale(clause)
        knots = self._knots(clause, scale, increments)
        tangents = [(group, self._on_scale(group, own, clause, scale)) for group, own in enumerate(increments)]
        block = clause.rule.block(clause.window, knots, self._at_nodes)
        # The last masses have no variable if they lie outside the window.
        width = max(block.matrix.shape[1], sum(len(values) for _, (values, _) in tangents))
        return self._substituted(replace(block, matrix=widened(block.matrix, width)), tangents, increments)

    @staticmethod
    def increments_of(values: Floats) -> Floats:
        """The increments of curves with these values at the nodes."""
        return -np.diff(np.log(np.maximum(values, np.exp(LOG_OF_ZERO))), prepend=0.0)

    def _scale(self, clause: Clause) -> Scale:
        traits = clause.traits
        return Scale.SURVIVAL if traits.is_about_areas else (traits.linear_scales or traits.scales)[0]

    @property
    def _origin(self) -> float:
        return self.observations.origin

    @cached_property
    def _at_nodes(self) -> Observations:
        return self.observations.as_if_seen_at(self.nodes)

    def _knots(self, clause: Clause, scale: Scale, increments: Floats) -> Knots:
        """Knots with a variable for each value that `_on_scale` gives."""
        n_groups = len(increments)
        if clause.traits.is_about_areas:
            return replace(full_knots(n_groups, np.union1d(self._origin, self.nodes)), scale=scale)
        if scale is Scale.LOG_MASS:
            # The last is the mass that is left. The piece that ends where a window opens lies outside it.
            knots = full_knots(n_groups, np.append(self.nodes, 2 * self.nodes[-1] + 1))
            is_inside = np.append(self._origin, self.nodes) >= just_before(clause.window.low)
            is_inside[-1] &= clause.window.high == np.inf
            return replace(knots, variable=np.where(np.append(False, is_inside), knots.variable, -1), scale=scale)
        # The moment before a window opens is a knot, but has a node of its own only where an atom follows it.
        knots = full_knots(n_groups, self.nodes)
        times = np.union1d(knots.times, just_before(self.nodes[self.nodes == clause.window.low]))
        variable = knots.variable[:, np.searchsorted(knots.times, times)]
        return Knots(times, np.zeros(len(times), dtype=bool), variable, scale)

    def _on_scale(self, group: int, increments: Floats, clause: Clause, scale: Scale) -> Tangent:
        """A group's variables at the clause's `_knots`."""
        if clause.traits.is_about_areas:
            # A step at the mean height of its piece has the curve's area. The last step has no width.
            edges = np.union1d(self._origin, self.nodes)
            areas, slopes = self._areas(group, increments, edges)
            heights = np.append(np.diff(areas) / np.diff(edges) - 1, 0.0)
            return heights, np.pad(np.diff(slopes, axis=0) / np.diff(edges)[:, None], ((0, 1), (0, 0)))
        if scale is Scale.LOG_MASS:
            # A piece's mass is S at its start, times 1 - exp(-increment).
            before = np.tri(len(increments) + 1, len(increments), -1)
            values = np.append(np.log(-np.expm1(-increments)), 0.0) - before @ increments
            return values, np.pad(np.diag(1 / np.expm1(increments)), ((0, 1), (0, 0))) - before
        values, slopes = self._read(group, increments, Quantity[scale.name], self.nodes)
        return values - (scale is Scale.SURVIVAL), slopes

    def _tangents_of(self, readings: Readings, increments: Floats) -> list[tuple[int, Tangent]]:
        """The readings, in runs of one quantity of one group."""
        changes = np.flatnonzero((np.diff(readings.groups) != 0) | (np.diff(readings.quantities) != 0)) + 1
        tangents = []
        for run in np.split(np.arange(len(readings)), changes) if len(readings) else []:
            group = int(readings.groups[run[0]])
            quantity = Quantity(readings.quantities[run[0]])
            tangents.append((group, self._read(group, increments[group], quantity, readings.times[run])))
        return tangents

    def _read(self, group: int, increments: Floats, quantity: Quantity, times: Floats) -> Tangent:
        if quantity is Quantity.MEAN_SURVIVAL:
            areas, slopes = self._areas(group, increments, times)
            return areas / times, slopes / times[:, None]
        cumulative, design = self._cumulative_hazard(group, increments, snap(times, self.nodes))
        if quantity is Quantity.LOG_SURVIVAL:
            return -cumulative, -design
        survival = np.exp(-cumulative)
        if quantity is Quantity.SURVIVAL:
            return survival, -survival[:, None] * design
        cdf = np.maximum(1 - survival, _LEAST_PROBABILITY)
        return np.log(cdf), (survival / cdf)[:, None] * design

    def _areas(self, group: int, increments: Floats, horizons: Floats) -> Tangent:
        """The areas under a curve from 0."""
        steps = np.linspace(np.append(self._origin, self.nodes[:-1]), self.nodes, _STEPS_A_PIECE + 1).ravel()
        if self.shape is not None:
            steps = np.append(self.shape.times[1:], steps)
        edges = np.unique(np.concatenate([[0.0, self._origin], steps, horizons]).clip(0, horizons.max()))
        heights, slopes = self._read(group, increments, Quantity.SURVIVAL, (edges[1:] + edges[:-1]) / 2)
        parts = np.column_stack([heights, slopes]) * np.diff(edges)[:, None]
        totals = np.pad(parts.cumsum(axis=0), ((1, 0), (0, 0)))[np.searchsorted(edges, horizons)]
        return totals[:, 0], totals[:, 1:]

    def _cumulative_hazard(self, group: int, increments: Floats, times: Floats) -> Tangent:
        by_time = shares_reached(self._origin, self.nodes, times)
        if self.shape is None:
            return by_time @ increments, by_time
        # A curve that dies out keeps half of its last value, much as its increments do.
        every_value = self.shape.of_one(group, self.shape.times[1:])
        least = every_value[every_value > _LEAST_PROBABILITY].min(initial=1) / 2
        at_times, at_nodes = (
            -np.log(np.maximum(self.shape.of_one(group, each), least)) for each in (times, self.nodes)
        )
        own = np.diff(at_nodes, prepend=0.0)
        by_shape = np.where(own > 0, shares_reached(0.0, at_nodes, at_times), by_time)
        # Far more hazard than the shape has is spread over time, so that a curve can fall before its first event.
        spread = np.maximum(increments - own, 0) ** 2 / increments
        slope = np.maximum(1 - (own / increments) ** 2, 0)
        return by_shape @ increments + (by_time - by_shape) @ spread, by_shape + (by_time - by_shape) * slope

    @staticmethod
    def _substituted(block: Block, tangents: list[tuple[int, Tangent]], increments: Floats) -> Block:
        """The block with the `tangents`, one after another, in place of its variables."""
        n_groups, count = increments.shape
        shifts = [values - slopes @ increments[group] for group, (values, slopes) in tangents]
        placed = [sparse.kron(np.eye(n_groups)[[group]], slopes, format="csr") for group, (_, slopes) in tangents]
        matrix = sparse.vstack([sparse.csr_array((0, n_groups * count)), *placed], format="csr")
        return block.substituted(matrix, np.concatenate([np.empty(0), *shifts]))


class NodeIncidences(NodeCurves):
    """Competing risks, whose increments are the causes' masses. Each curve is linear in those, and S in their sum."""

    def block(self, clause: Clause, times: Floats, increments: Floats) -> Block:
        """The clause's rows on the increments of the incidences, which alone are given."""
        if Scale.SURVIVAL not in clause.traits.scales:
            raise ConstraintError(f"A test of incidences cannot take {clause.in_words}, which is not convex in them.")
        keys = self.observations.curve_keys
        of_incidences = np.eye(len(increments))
        of_all = np.vstack([np.tile(np.eye(len(keys.groups)), len(keys.causes)), of_incidences])
        on_all = super().block(clause, times, of_all @ increments)
        return on_all.substituted(sparse.kron(of_all, sparse.eye_array(len(self.nodes)), format="csr"))

    @staticmethod
    def increments_of(values: Floats) -> Floats:
        return -np.diff(values, prepend=1.0)

    def _scale(self, clause: Clause) -> Scale:
        return Scale.SURVIVAL

    def _read(self, group: int, increments: Floats, quantity: Quantity, times: Floats) -> Tangent:
        if quantity is Quantity.MEAN_SURVIVAL:
            return super()._read(group, increments, quantity, times)
        assert self.shape is not None
        times = snap(times, self.nodes)
        at_times, at_nodes = (1 - self.shape.of_one(group, each) for each in (times, self.nodes))
        by_time = shares_reached(self._origin, self.nodes, times)
        shares = np.where(np.diff(at_nodes, prepend=0.0) > 0, shares_reached(0.0, at_nodes, at_times), by_time)
        failed = shares @ increments
        if quantity is Quantity.SURVIVAL:
            return 1 - failed, -shares
        probability, slopes = (failed, shares) if quantity is Quantity.LOG_CDF else (1 - failed, -shares)
        probability = np.maximum(probability, _LEAST_PROBABILITY)
        return np.log(probability), slopes / probability[:, None]

"""The terms of a Cox model's linear predictor: straight lines, factors and splines.

Every coefficient is a log hazard ratio: for one unit of a number, or for a level or a value against the term's
reference. Terms take covariates as the data code them, so a factor's values are the positions of its levels.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from numbers import Real

import numpy as np
import pandas as pd

from stochopt.algebra.splines import Basis
from stochopt.arrays import Floats, Integers
from stochopt.data.labels import listing, plain, suggestion
from stochopt.errors import ConstraintError, DataError

GROUP = "group"  # names the term of the groups, whatever their column is called
_SHOWN_DIGITS = 4


@dataclass(frozen=True, eq=False)
class Comparisons:
    """Linear functions of a term's coefficients, each with the words for where it compares the effect."""

    rows: Floats
    labels: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Effect(ABC):
    """One term. `column` is the position of its covariate, or None for the groups."""

    name: Hashable
    column: int | None

    @property
    @abstractmethod
    def levels(self) -> tuple[Hashable, ...]:
        """What each coefficient is the log hazard ratio of; None for one unit of a number."""

    @property
    @abstractmethod
    def reference(self) -> Hashable:
        """The level or the value at which the effect is 0."""

    @property
    def spread(self) -> float:
        """A typical distance in the columns of its design. A program's variables are the coefficients times this."""
        return 1.0

    @abstractmethod
    def design(self, values: Floats) -> Floats:
        """The matrix, values by coefficients, that gives the log hazard ratio of each value against the reference."""

    @abstractmethod
    def row(self, level: Hashable) -> Floats:
        """The function of its coefficients that a user means by this level."""

    @abstractmethod
    def rises(self) -> Comparisons:
        """Functions of which none is negative if, and only if, the effect never falls."""

    @abstractmethod
    def bends(self) -> Comparisons:
        """Functions of which none is negative if, and only if, the effect is convex."""

    def all_rows(self) -> Floats:
        """The functions that give the effect at each of its levels in their order, the reference's included."""
        return np.eye(len(self.levels))


@dataclass(frozen=True, eq=False)
class Line(Effect):
    """A number whose effect is a straight line."""

    centre: float
    typical_distance: float

    @property
    def levels(self) -> tuple[Hashable, ...]:
        return (None,)

    @property
    def reference(self) -> Hashable:
        return self.centre

    @property
    def spread(self) -> float:
        return self.typical_distance

    def design(self, values: Floats) -> Floats:
        return values[:, None] - self.centre

    def row(self, level: Hashable) -> Floats:
        if level is not None:
            raise ConstraintError(f"The term {self.name!r} is a number, with one coefficient and no level {level!r}.")
        return np.ones(1)

    def rises(self) -> Comparisons:
        return Comparisons(np.ones((1, 1)))

    def bends(self) -> Comparisons:
        return Comparisons(np.empty((0, 1)))


@dataclass(frozen=True, eq=False)
class Levels(Effect):
    """A factor. Of its `labels`, those at the positions `seen` occur in the data, and the first is the reference."""

    labels: tuple[Hashable, ...]
    seen: Integers
    is_ordered: bool

    @property
    def levels(self) -> tuple[Hashable, ...]:
        return self.seen_labels[1:]

    @property
    def reference(self) -> Hashable:
        return self.seen_labels[0]

    @cached_property
    def seen_labels(self) -> tuple[Hashable, ...]:
        return tuple(self.labels[position] for position in self.seen)

    def design(self, values: Floats) -> Floats:
        if len(self.seen) < len(self.labels) and (is_unseen := ~np.isin(values, self.seen)).any():
            raise DataError(
                f"No subject has the level {self.labels[int(values[is_unseen][0])]!r} of {self.name!r}, so it has no "
                f"coefficient. The data have {listing(self.seen_labels)}."
            )
        return np.asarray(values[:, None] == self.seen[1:], dtype=float)

    def row(self, level: Hashable) -> Floats:
        labels = self.seen_labels
        if level is None and len(labels) == 2:
            return np.ones(1)
        if level is None:
            raise ConstraintError(f"The term {self.name!r} is a factor, so name one of its levels {listing(labels)}.")
        if plain(level) not in labels:
            raise ConstraintError(
                f"The term {self.name!r} has no level {plain(level)!r}. It has {listing(labels)}"
                f"{suggestion(level, labels)}"
            )
        return np.asarray(self.all_rows()[labels.index(plain(level))])

    def all_rows(self) -> Floats:
        return np.eye(len(self.seen))[:, 1:]

    def rises(self) -> Comparisons:
        self._require_order()
        steps = [f"from {low} to {high}" for low, high in pairwise(self.seen_labels)]
        return Comparisons(np.diff(self.all_rows(), axis=0), steps)

    def bends(self) -> Comparisons:
        """The changes of slope, with the levels at their own values if they are numbers, and else equally spaced."""
        self._require_order()
        labels = self.seen_labels
        gaps = np.diff(self.seen)
        if all(isinstance(label, Real) for label in labels):
            gaps = np.abs(np.diff(np.array(labels, dtype=float)))
        slopes = np.diff(self.all_rows(), axis=0) / gaps[:, None]
        return Comparisons(np.diff(slopes, axis=0), [f"at {label}" for label in labels[1:-1]])

    def _require_order(self) -> None:
        if not self.is_ordered:
            raise ConstraintError(
                f"The levels of {self.name!r} have no order, so its effect has no direction or shape. Give them one "
                "with pd.Categorical(values, levels, ordered=True) (on the command line, give --levels)."
            )


@dataclass(frozen=True, eq=False)
class Spline(Effect):
    """A number whose effect is a spline of degree 1 or 2, and level outside the data.

    At those degrees it is monotone or convex exactly if its B-spline coefficients are. Those mean nothing to a
    reader, so the model's coefficients are instead the spline's values at as many `points`, one of which is `centre`.
    """

    basis: Basis
    centre: float
    points: Floats

    @property
    def levels(self) -> tuple[Hashable, ...]:
        return tuple(self.points[self.points != self.centre].tolist())

    @property
    def reference(self) -> Hashable:
        return self.centre

    def design(self, values: Floats) -> Floats:
        return np.asarray(self.basis.values(values) @ self._b_spline_coefficients)

    def row(self, level: Hashable) -> Floats:
        low, high = self.basis.breaks[[0, -1]]
        if not isinstance(level, Real) or not low <= float(level) <= high:
            raise ConstraintError(
                f"The term {self.name!r} is a spline, so name a value from {low:g} to {high:g}, whose log hazard ratio "
                f"against {self.centre:g} is meant; got {level!r}."
            )
        return np.zeros(len(self.levels)) if level == self.centre else self.design(np.array([float(level)]))[0]

    def all_rows(self) -> Floats:
        return np.eye(len(self.points))[:, self.points != self.centre]

    def rises(self) -> Comparisons:
        """A quadratic spline has a slope at each break, and a linear one in each piece."""
        at_breaks, in_pieces = self._places
        return Comparisons(
            np.diff(self._b_spline_coefficients, axis=0), at_breaks if self.basis.degree == 2 else in_pieces
        )

    def bends(self) -> Comparisons:
        slopes = np.diff(self._b_spline_coefficients, axis=0) / np.diff(self.basis.centres)[:, None]
        at_breaks, in_pieces = self._places
        return Comparisons(np.diff(slopes, axis=0), in_pieces if self.basis.degree == 2 else at_breaks[1:-1])

    @property
    def _places(self) -> tuple[list[str], list[str]]:
        """The words for each break, and for each piece."""
        breaks = [f"{each:.{_SHOWN_DIGITS}g}" for each in self.basis.breaks]
        return [f"at {each}" for each in breaks], [f"from {low} to {high}" for low, high in pairwise(breaks)]

    @cached_property
    def _b_spline_coefficients(self) -> Floats:
        return np.linalg.solve(self.basis.values(self.points).toarray(), self.all_rows())


@dataclass(frozen=True, eq=False)
class Effects:
    """A model's terms, with their coefficients in one vector. The columns named in `strata` have none."""

    terms: tuple[Effect, ...]
    strata: tuple[Hashable, ...] = ()
    has_group_strata: bool = False  # the first of them is then the groups'

    def __iter__(self) -> Iterator[Effect]:
        return iter(self.terms)

    @cached_property
    def size(self) -> int:
        return sum(len(term.levels) for term in self.terms)

    @cached_property
    def spreads(self) -> Floats:
        return np.array([term.spread for term in self.terms for _ in term.levels])

    @cached_property
    def of_groups(self) -> Effect | None:
        """The term of the groups; None if there is one group, or if the groups are strata."""
        return next((term for term in self.terms if term.column is None), None)

    def place(self, term: Effect) -> slice:
        """Where a term's coefficients lie."""
        first = sum(len(each.levels) for each in self.terms[: self.terms.index(term)])
        return slice(first, first + len(term.levels))

    def placed(self, term: Effect, rows: Floats) -> Floats:
        """One or several functions of a term's coefficients, as functions of all."""
        wide = np.zeros((*rows.shape[:-1], self.size))
        wide[..., self.place(term)] = rows
        return wide

    def find(self, name: Hashable) -> Effect:
        """The term with this name; a ConstraintError if there is none."""
        names = [term.name for term in self.terms]
        if name in names:
            return self.terms[names.index(name)]
        if name == GROUP and self.of_groups:
            return self.of_groups
        if name in self.strata or (name == GROUP and self.has_group_strata):
            raise ConstraintError(f"{name!r} is among the strata, which have baselines and no coefficients.")
        if not names:
            raise ConstraintError(f"The model has no term {name!r}, nor any other.")
        raise ConstraintError(f"The model has no term {name!r}. It has {listing(names)}{suggestion(name, names)}")

    def row(self, name: Hashable, level: Hashable) -> Floats:
        """The function of all the coefficients that a user means by a term and a level."""
        term = self.find(name)
        return self.placed(term, term.row(level))

    def design(self, group: Integers, covariates: Floats) -> Floats:
        """The matrix, rows by coefficients, that gives each row's linear predictor from a program's variables."""
        matrix = np.empty((len(group), self.size), order="F")
        for term in self.terms:
            values = group.astype(float) if term.column is None else covariates[:, term.column]
            matrix[:, self.place(term)] = term.design(values) / term.spread
        return matrix

    def table(self) -> pd.DataFrame:
        """The term and the level of each coefficient."""
        names = [term.name for term in self.terms for _ in term.levels]
        levels = [level for term in self.terms for level in term.levels]
        return pd.DataFrame({"term": pd.Series(names, dtype=object), "level": pd.Series(levels, dtype=object)})

    def in_words(self, position: int) -> str:
        """A coefficient as a message names it: 'age', or level 'm' of 'sex'."""
        term, level = [(term, level) for term in self.terms for level in term.levels][position]
        return f"level {level!r} of {term.name!r}" if isinstance(term, Levels) else repr(term.name)

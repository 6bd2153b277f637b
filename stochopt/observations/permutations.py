"""Random permutations of the groups' labels, among rows or among whole subjects."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.data.rows import Rows

# It gives the counts, groups by rows, after one permutation.
Permutation = Callable[[np.random.Generator], Floats]


def permuted_counts(rows: Rows, connected: list[list[int]], rng: np.random.Generator) -> Floats:
    """The counts, groups by rows, after one random permutation of the groups' labels.

    Subjects change places only among groups that the order connects, as only those are equal under the null.
    """
    subjects = rows.counts.astype(np.int64)
    sizes = np.bincount(rows.group, rows.counts).astype(np.int64)
    counts = np.zeros((len(sizes), len(subjects)))
    for members in connected:
        left = np.where(np.isin(rows.group, members), subjects, 0)
        for group in members:
            drawn = rng.multivariate_hypergeometric(left, sizes[group])
            counts[group] = drawn
            left = left - drawn
    return counts


@dataclass(frozen=True, eq=False)
class SubjectPermutation:
    """A subject's rows in one group stay together, as a part. Subjects with equally many parts exchange their labels.

    The labels are also shuffled among a subject's own parts, which is all that happens if each is in every group.
    """

    counts: Floats
    part_of_rows: Integers
    group_of_parts: Integers
    tables: list[Integers]  # of the parts that may exchange labels, subjects by parts

    @classmethod
    def of(cls, rows: Rows, connected: list[list[int]]) -> "SubjectPermutation":
        assert rows.unit is not None
        n_groups = sum(map(len, connected))
        codes, part_of_rows = np.unique(rows.unit * n_groups + rows.group, return_inverse=True)
        unit, group = np.divmod(codes, n_groups)
        tables = []
        for members in connected:
            parts = np.flatnonzero(np.isin(group, members))
            sizes = np.bincount(unit[parts])[unit[parts]]
            tables += [parts[sizes == size].reshape(-1, size) for size in np.unique(sizes)]
        return cls(rows.counts, part_of_rows, group, tables)

    def __call__(self, rng: np.random.Generator) -> Floats:
        labels = self.group_of_parts.copy()
        for parts in self.tables:
            labels[parts] = rng.permuted(rng.permutation(labels[parts]), axis=1)
        return self.counts * (labels[self.part_of_rows] == np.arange(labels.max() + 1)[:, None])

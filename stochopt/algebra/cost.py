"""What a penalty takes from the objective."""

from dataclasses import dataclass

from scipy import sparse

from stochopt.algebra.sparse import largest_entries, row_sizes
from stochopt.arrays import Floats, Sparse


@dataclass(frozen=True, eq=False)
class Cost:
    """``linear @ x + x @ quadratic @ x / 2 + constant``. Any other convex function is bounded by a variable of x."""

    linear: Floats
    quadratic: Sparse
    constant: float

    def value(self, x: Floats) -> float:
        return float(self.linear @ x + x @ (self.quadratic @ x) / 2 + self.constant)

    def substituted(self, matrix: Sparse, shift: Floats) -> "Cost":
        """This cost as a function of z, where x is ``matrix @ z + shift``."""
        quadratic = sparse.csr_array(matrix.T @ self.quadratic @ matrix)
        quadratic.eliminate_zeros()
        return Cost(matrix.T @ (self.linear + self.quadratic @ shift), quadratic, self.value(shift))

    def recession_rows(self) -> Sparse:
        """Rows that no direction may raise if the cost is to stay bounded along it. The last is its linear part."""
        curved = self.quadratic[row_sizes(self.quadratic) > 0]
        rows = sparse.vstack([curved, -curved, sparse.csr_array(self.linear[None, :])], format="csr")
        return sparse.csr_array(sparse.diags_array(1 / largest_entries(rows)) @ rows)

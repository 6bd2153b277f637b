"""The scales on which a user's cvxpy constraints, or penalty, are convex."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from stochopt.algebra.scales import CUMULATIVE, Scale
from stochopt.constraints.readings import Quantity
from stochopt.constraints.user_code.expression_trees import rewritten

if TYPE_CHECKING:
    from cvxpy.utilities.canonical import Canonical as Node

Quantities = dict[int, Quantity]  # by the id of the cvxpy variable that stands for it


def linear_scales(quantities: Quantities) -> tuple[Scale, ...]:
    """The scales on which every one of the quantities is itself linear."""
    return tuple(
        scale for scale in CUMULATIVE if all(each.curvature_on(scale) == "affine" for each in quantities.values())
    )


def convex_scales(items: Sequence[Node], quantities: Quantities) -> tuple[Scale, ...]:
    """The scales on which the items are convex.

    cvxpy's own rules decide, once each quantity is replaced by a function with its curvature on that scale.
    """
    import cvxpy as cp

    def is_convex_on(scale: Scale) -> bool:
        def stand_in(node: Node) -> Node | None:
            if not isinstance(node, cp.Variable) or node.id not in quantities:
                return None
            curvature = quantities[node.id].curvature_on(scale)
            return None if curvature == "affine" else cp.exp(node) if curvature == "convex" else cp.log(node)

        return all(_is_dcp_with(item, stand_in) for item in items)

    return tuple(scale for scale in CUMULATIVE if is_convex_on(scale))


def is_convex_in_survival(items: Sequence[Node], quantities: Quantities) -> bool:
    """Whether the items would be convex if written with m.survival in place of the exponential of log S."""
    import cvxpy as cp

    def is_log_survival(node: Node) -> bool:
        if isinstance(node, cp.Variable):
            return quantities.get(node.id) is Quantity.LOG_SURVIVAL
        return type(node).__name__ in ("index", "special_index") and is_log_survival(node.args[0])

    def stand_in(node: Node) -> Node | None:
        if isinstance(node, cp.exp) and is_log_survival(node.args[0]):
            return cp.Variable(node.shape)
        return cp.log(node) if is_log_survival(node) else None

    return all(_is_dcp_with(item, stand_in) for item in items)


def _is_dcp_with(item: Node, stand_in: Callable[[Node], Node | None]) -> bool:
    """Whether the item follows cvxpy's DCP rules once its nodes are replaced by their stand-ins."""
    try:
        return bool(rewritten(item, stand_in).is_dcp())
    except Exception:  # an atom that cannot be built again on such arguments is not known to be convex in them
        return False

"""Walking and rewriting the cvxpy expressions that a user's function returns."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cvxpy.utilities.canonical import Canonical as Node


def rewritten(node: Node, stand_in: Callable[[Node], Node | None]) -> Node:
    """The expression with every node replaced for which `stand_in` gives something."""
    if (replacement := stand_in(node)) is not None:
        return replacement
    arguments = [rewritten(each, stand_in) for each in node.args]
    return node if all(new is old for new, old in zip(arguments, node.args)) else node.copy(arguments)


def numbered_nodes(roots: Iterable[Node]) -> Iterator[Node]:
    """Yield once each variable, parameter, atom and constraint under the roots that has a cvxpy id."""
    waiting = list(roots)
    seen = set()
    while waiting:
        node = waiting.pop()
        if id(node) not in seen:
            seen.add(id(node))
            waiting.extend(node.args)
            if getattr(node, "id", None) is not None:
                yield node


def claim_numbers(nodes: Iterable[Node]) -> list[Node]:
    """Keep cvxpy from giving out the numbers of these nodes again, and return any that share one already.

    cvxpy tells variables apart by a number that counts up in each process. One that was pickled elsewhere keeps
    its number, and would be taken for any variable that gets the same one here.
    """
    from cvxpy.lin_ops.lin_utils import get_id

    by_number: dict[int, Node] = {}
    clashing = [node for node in nodes if by_number.setdefault(node.id, node) is not node]
    largest = max(by_number, default=0)
    while get_id() < largest:
        pass
    return clashing

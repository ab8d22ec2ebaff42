"""Bounds on rounding errors that the C computes at the state in hand.

A bound fixed at build time must hold at the worst point of the domain. Where the dynamics are violent at that point,
it swamps the result everywhere else. A running bound costs several times the operations, but follows the result.
"""

import math

from codegen.kernels.graph import Graph, Node

_NEGLIGIBLE = 2**8  # roundings; a fixed bound this small is not worth replacing
_OWN_OPERATIONS = 16  # more than one step of a bound takes; each may round it down, or underflow


class RunningErrors:
    """Each bound covers every way to compute its node, fused or not, so its operands may be computed twice."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._errors: dict[Node, Node] = {}

    def upper(self, a: Node) -> Node:
        """A number that, as computed, is at least the exact value of `a`."""
        if a is self.graph.zero or not math.isfinite(a.error):  # no bound holds past an overflow
            return self.graph.upper(a)
        for node in self._lacking_bounds(a):
            self._errors[node] = self._error(node)
        allowance = self._raised(self._errors[a] + self._size(a) * self.graph.precision.unit)
        return self.graph.as_computed(a + allowance)

    def _keeps_fixed_bound(self, node: Node) -> bool:
        return not node.operands or node.error <= _NEGLIGIBLE * self.graph.precision.unit

    def _lacking_bounds(self, a: Node) -> list[Node]:
        """The nodes whose bounds that of `a` needs, operands first."""
        found: set[Node] = set()
        pending = [a]
        while pending:
            node = pending.pop()
            if node not in found and node not in self._errors:
                found.add(node)
                pending += () if self._keeps_fixed_bound(node) else node.operands
        return sorted(found, key=lambda node: node.index)

    def _size(self, node: Node) -> Node:
        """At least the size of the exact value, and of any computed one."""
        return self.graph.as_computed(abs(node) + self._errors[node] * 2)

    def _raised(self, bound: Node) -> Node:
        precision = self.graph.precision
        growth = precision.up(1 + _OWN_OPERATIONS * precision.unit)
        return self.graph.as_computed(bound * growth + _OWN_OPERATIONS * precision.tiny)

    def _error(self, node: Node) -> Node:
        graph, unit = self.graph, self.graph.precision.unit
        if self._keeps_fixed_bound(node):
            return graph.constant(graph.precision.up(node.error))
        errors = [self._errors[operand] for operand in node.operands]
        if node.op in ("negate", "abs", "min", "max", "copy"):
            return graph.maximum(*errors)
        a, b = map(self._size, node.operands)
        if node.op == "add":
            return self._raised(errors[0] + errors[1] + (a + b) * unit)
        if node.op == "multiply":
            return self._raised(a * errors[1] + b * errors[0] + a * b * unit)
        raise ValueError(f"no running bound is known for {node.op}")

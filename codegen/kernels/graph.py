"""An expression graph that shares equal subexpressions and bounds each node's rounding error as it grows."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from codegen.kernels import rounding
from codegen.kernels.precision import Number, Precision
from codegen.kernels.rounding import UNBOUNDED, Enclosure

_NONE = Fraction(0)


class Stage(NamedTuple):
    """A section of the C: the name of its temporaries, and the comment above them."""

    name: str
    purpose: str = ""


def _typical_size(op: str, operands: tuple[Node, ...], bounds: Enclosure) -> float:
    if op == "multiply":
        return operands[0].typical * operands[1].typical
    if op == "add":
        a, b = operands
        return a.typical + b.typical if a.bounds.low >= 0 <= b.bounds.low else math.hypot(a.typical, b.typical)
    if op == "min":
        return min(operand.typical for operand in operands)
    if operands:
        return max(operand.typical for operand in operands)
    return bounds.size if op == "constant" else bounds.size / 2


class Node:
    """A real number that the C computes. `bounds` holds for every state of the domain.

    `typical` is a rough guess at its size, used only to decide which terms are worth computing.
    """

    __slots__ = ("bounds", "graph", "index", "op", "operands", "slack", "stage", "typical", "value")

    def __init__(self, graph: Graph, op: str, operands: tuple[Node, ...], bounds: Enclosure) -> None:
        self.graph, self.op, self.operands, self.bounds = graph, op, operands, bounds
        self.typical = _typical_size(op, operands, bounds)
        self.index, self.stage = graph.size, graph.stage
        graph.size += 1
        self.value = self.slack = _NONE  # a constant lies within `slack` of `value`

    @property
    def error(self) -> float:
        return self.bounds.error

    def __add__(self, other: Operand) -> Node:
        return self.graph.add(self, self.graph.node(other))

    def __mul__(self, other: Operand) -> Node:
        return self.graph.multiply(self, self.graph.node(other))

    def __sub__(self, other: Operand) -> Node:
        return self + -other

    def __neg__(self) -> Node:
        return self.graph.negate(self)

    def __abs__(self) -> Node:
        return self.graph.magnitude(self)

    def __pow__(self, power: int) -> Node:
        if power < 0:
            return self.graph.call("reciprocal", self) ** -power
        if power < 2:
            return self if power else self.graph.one
        half = self ** (power // 2)
        return half * half * self if power % 2 else half * half


Operand = Node | Number


class Graph:
    def __init__(self, precision: Precision) -> None:
        self.precision = precision
        self.size = 0
        self.stage = Stage("t")  # of the nodes that are made next
        self._shared: dict[Hashable, Node] = {}
        self.zero, self.one, self._minus_one = map(self.constant, (0, 1, -1))

    def begin(self, name: str, purpose: str) -> None:
        self.stage = Stage(name, purpose)

    def variable(self, bounds: Enclosure = UNBOUNDED) -> Node:
        return Node(self, "variable", (), bounds)

    def constant(self, number: Number, slack: Fraction = _NONE) -> Node:
        key = (number.as_integer_ratio(), slack.as_integer_ratio())
        if key not in self._shared:
            value = Fraction(number)
            error = abs(Fraction(self.precision.nearest(value)) - value) + slack
            bounds = Enclosure(float(value - slack), float(value + slack), float(error))
            if error:
                bounds = rounding.rounded(*bounds, 0, self.precision)
            node = self._shared[key] = Node(self, "constant", (), bounds)
            node.value, node.slack = value, slack
        return self._shared[key]

    def node(self, operand: Operand) -> Node:
        return operand if isinstance(operand, Node) else self.constant(operand)

    def _make(self, op: str, operands: tuple[Node, ...], bounds: Enclosure) -> Node:
        key = (op, *operands)
        if key not in self._shared:
            self._shared[key] = Node(self, op, operands, bounds)
        return self._shared[key]

    def add(self, a: Node, b: Node) -> Node:
        if a is self.zero or b is self.zero:
            return b if a is self.zero else a
        if a.op == b.op == "constant":
            return self.constant(a.value + b.value, a.slack + b.slack)
        if a.op == b.op == "negate":
            return -(-a + -b)
        operands = (a, b) if a.index < b.index else (b, a)
        return self._make("add", operands, rounding.of_sum(a.bounds, b.bounds, self.precision))

    def multiply(self, a: Node, b: Node) -> Node:
        if b.op == "constant" or (a.op != "constant" and b.index < a.index):
            a, b = b, a
        if a is self.zero or a is self.one:
            return a if a is self.zero else b
        if b.op == "constant":
            return self.constant(a.value * b.value, abs(a.value) * b.slack + (abs(b.value) + b.slack) * a.slack)
        if (known := self._shared.get(("multiply", a, b))) is not None:
            return known
        if a is self._minus_one:
            return -b
        if b.op == "negate":
            return -a * -b if a.op == "constant" else -(a * -b)
        if a.op == "negate":
            return -(-a * b)
        if a.op == "constant" and b.op == "multiply" and b.operands[0].op == "constant":
            return a * b.operands[0] * b.operands[1]
        exact = a.op == "constant" and not a.error and abs(math.frexp(a.value)[0]) == 0.5
        bounds = rounding.of_product(a.bounds, b.bounds, self.precision, square=a is b, exact=exact)
        return self._make("multiply", (a, b), bounds)

    def negate(self, a: Node) -> Node:
        if a.op == "constant":
            return self.constant(-a.value, a.slack)
        if a.op == "negate":
            return a.operands[0]
        return self._make("negate", (a,), Enclosure(-a.bounds.high, -a.bounds.low, a.error))

    def magnitude(self, a: Node) -> Node:
        if a.op == "constant":
            return self.constant(abs(a.value), a.slack)
        if a.op == "negate":
            return abs(-a)
        if a.bounds.low >= 0 or a.bounds.high <= 0:
            return a if a.bounds.low >= 0 else -a
        return self._make("abs", (a,), rounding.of_magnitude(a.bounds))

    def maximum(self, *operands: Operand) -> Node:
        a, b = self._halves(operands, self.maximum)
        if a is b or a.bounds.low >= b.bounds.high:
            return a
        if b.bounds.low >= a.bounds.high:
            return b
        return self._make("max", (a, b), rounding.of_maximum(a.bounds, b.bounds))

    def minimum(self, *operands: Operand) -> Node:
        a, b = self._halves(operands, self.minimum)
        return a if a is b else self._make("min", (a, b), rounding.of_minimum(a.bounds, b.bounds))

    def _halves(self, operands: Sequence[Operand], combine: Callable[..., Node]) -> tuple[Node, Node]:
        if len(operands) <= 2:
            return self.node(operands[0]), self.node(operands[-1])
        middle = len(operands) // 2
        return combine(*operands[:middle]), combine(*operands[middle:])

    def choose(self, test: Node, yes: Node, no: Node) -> Node:
        """`yes` where `test`, as computed, is positive, and otherwise `no`."""
        lows, highs, errors = zip(yes.bounds, no.bounds, strict=True)
        return self._make("choose", (test, yes, no), Enclosure(min(lows), max(highs), max(errors)))

    def unbounded(self, op: str, *operands: Node) -> Node:
        """An operation that only simulations use, so that nothing is known of its rounding."""
        return self._make(op, operands, UNBOUNDED)

    def call(self, function: str, a: Node) -> Node:
        return self._make(function, (a,), rounding.of_function(function, a.bounds, self.precision))

    def wrap(self, angle: Node) -> Node:
        """The same angle in [-pi, pi]: itself if it is there, else atan2 of its sine and cosine."""
        half_turn = math.pi * (1 + 4 * self.precision.unit)
        # atan2 errs in proportion to its result. Its arguments' errors turn it by about their own size.
        error = angle.error + 2 * rounding.LIBM_ULPS * self.precision.unit * (half_turn + rounding.HIGHER_ORDERS)
        return self._make("wrap", (angle,), Enclosure(-half_turn - error, half_turn + error, error))

    def total(self, terms: Iterable[Node]) -> Node:
        return sum(terms, self.zero)

    def dot(self, left: Iterable[Node], right: Iterable[Operand]) -> Node:
        return self.total(a * b for a, b in zip(left, right, strict=True))

    def upper(self, a: Node, extra: float = 0.0) -> Node:
        """A number that, as computed, is at least the exact value of `a` plus `extra`."""
        if a is self.zero and not extra:
            return a
        allowance = self.allowance(a, extra)
        if not math.isfinite(allowance):
            return self.as_computed(a)
        raised = self.as_computed(a + allowance)
        raised.bounds = raised.bounds._replace(low=max(raised.bounds.low, a.bounds.low))
        return raised

    def allowance(self, a: Node, extra: float = 0.0) -> float:
        """What `upper` adds: the error, and enough more to survive the rounding of that addition."""
        unit = self.precision.unit
        needed = (a.error + extra + unit * a.bounds.size + self.precision.tiny) * (1 + 8 * unit)
        return self.precision.up(needed) if needed <= self.precision.huge else math.inf

    def as_computed(self, a: Node) -> Node:
        """Take the computed value of `a` as the exact one from here on. No simplification reaches past it."""
        low, high, error = a.bounds
        widened = rounding.rounded(low - error, high + error, 0, 0, self.precision)
        return self._make("copy", (a,), widened if widened is UNBOUNDED else widened._replace(error=0.0))


@dataclass(frozen=True)
class Function:
    """The part of a graph between named arrays of nodes. A constant among the inputs is never read."""

    inputs: Mapping[str, Sequence[Node]]
    outputs: Mapping[str, Sequence[Node]]
    scalars: Collection[str] = ()  # those of the arrays that the C takes as one number

    @property
    def results(self) -> list[Node]:
        return [node for nodes in self.outputs.values() for node in nodes]

    @cached_property
    def schedule(self) -> list[Node]:
        return schedule(self.results, {node for nodes in self.inputs.values() for node in nodes})

    @cached_property
    def reads(self) -> dict[Node, tuple[str, int]]:
        """The array and the index of each input that the outputs depend on."""
        needed = {*self.results, *(operand for node in self.schedule for operand in node.operands)}
        places: dict[Node, tuple[str, int]] = {}
        for name, nodes in self.inputs.items():
            for index, node in enumerate(nodes):
                if node in needed and node.op != "constant":
                    places.setdefault(node, (name, index))
        return places

    def parameters(self, with_unread: bool = False) -> list[str]:
        read = {name for name, _ in self.reads.values()}
        return [*(name for name in self.inputs if with_unread or name in read), *self.outputs]

    @property
    def operations(self) -> int:
        return sum(node.op not in ("constant", "copy", "negate") for node in self.schedule)


def schedule(outputs: Iterable[Node], given: Collection[Node]) -> list[Node]:
    """The nodes that lead from `given` to `outputs`, in the order that they were made."""
    needed: set[Node] = set()
    pending = list(outputs)
    while pending:
        node = pending.pop()
        if node not in needed and (node.op == "constant" or node not in given):
            needed.add(node)
            pending += node.operands
    return sorted(needed, key=lambda node: node.index)

"""A margin with corners and square roots as *clauses* of smooth margins, without any auxiliary state.

A clause fails where all of its margins are <= 0. In the domain, the margin is <= 0 exactly where one of its clauses
fails. Each rule below keeps that equality, so no safe state is lost, not even where a weight vanishes.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import reduce
from typing import NoReturn

import sympy

from synth.errors import InputError
from synth.model.corners import CORNERS, branches, is_root, spelling, swapped
from synth.model.spans import short_root, span
from synth.model.terms import split
from synth.model.variable import Variable

MAX_CLAUSES = 32  # from one inequality
MAX_ALTERNATIVES = 16  # in one clause
MAX_ROOTS = 3  # each doubles the degree
_MAX_STEPS = 1000
_MAX_SIZE = 3000  # nodes of a squared margin

Clause = tuple[sympy.Expr, ...]
_Affine = tuple[sympy.Expr, sympy.Expr]  # a and b of a + b*root


def clauses_of(margin: sympy.Expr, states: Sequence[Variable], where: str) -> list[Clause]:
    """A square root that squaring cannot remove stays in its margin."""
    return _Splitter(states, where).failing(margin)


class _Splitter:
    def __init__(self, states: Sequence[Variable], where: str) -> None:
        self.states, self.where, self.steps = states, where, 0

    def refuse(self, limit: str) -> NoReturn:
        raise InputError(
            f"{self.where}: written as smooth alternatives, this passes the limit of {limit}. Simplify it."
        )

    def failing(self, margin: sympy.Expr) -> list[Clause]:
        """The clauses for the states where `margin <= 0`."""
        self.steps += 1
        if self.steps > _MAX_STEPS:
            self.refuse(f"{_MAX_STEPS} cases")
        low, high = span(margin, self.states)
        if low > 0:
            return []
        if high <= 0:
            return [()]
        if margin.has(*CORNERS):
            return self.without_corner(margin)
        return self.without_root(margin)

    def anywhere(self, parts: Iterable[list[Clause]]) -> list[Clause]:
        """The union. A clause with all the margins of another adds nothing to it."""
        found: list[Clause] = []
        for clause in (clause for part in parts for clause in part):
            if not any(set(other) <= set(clause) for other in found):
                found = [*(other for other in found if not set(clause) <= set(other)), clause]
            if len(found) > MAX_CLAUSES:
                self.refuse(f"{MAX_CLAUSES} constraints")
            if len(clause) > MAX_ALTERNATIVES:
                self.refuse(f"{MAX_ALTERNATIVES} alternatives in one constraint")
        return found

    def everywhere(self, parts: Iterable[list[Clause]]) -> list[Clause]:
        """The intersection."""

        def both(first: list[Clause], second: list[Clause]) -> list[Clause]:
            return self.anywhere([tuple(dict.fromkeys(a + b)) for b in second] for a in first)

        return reduce(both, parts, [()])

    def without_corner(self, margin: sympy.Expr) -> list[Clause]:
        corners = sorted(margin.atoms(*CORNERS), key=spelling)
        for corner in corners:
            if direction := self.direction(margin, corner):
                # The margin is the greatest, or the least, of those with each branch in the corner's place.
                is_greatest = (direction > 0) != isinstance(corner, sympy.Min)
                parts = (self.failing(swapped(margin, {corner: branch})) for branch in branches(corner))
                return self.everywhere(parts) if is_greatest else self.anywhere(parts)
        corner = next(corner for corner in corners if len(corner.atoms(*CORNERS)) == 1)
        sign = -1 if isinstance(corner, sympy.Min) else 1

        def where_taken(branch: sympy.Expr) -> list[Clause]:
            rivals = [sign * (other - branch) for other in branches(corner)]
            return self.everywhere(map(self.failing, [*rivals, swapped(margin, {corner: branch})]))

        return self.anywhere(map(where_taken, branches(corner)))

    def direction(self, margin: sympy.Expr, corner: sympy.Expr) -> int:
        """1 if the margin is plainly never falling in the corner's value, -1 if never rising, and otherwise 0."""
        symbol = sympy.Dummy()
        parts = split(swapped(margin, {corner: symbol}), {symbol}, self.where)
        if not parts.keys() <= {symbol, sympy.S.One}:
            return 0
        low, high = span(parts.get(symbol, sympy.S.Zero), self.states)
        return 1 if low >= 0 else -1 if high <= 0 else 0

    def without_root(self, margin: sympy.Expr) -> list[Clause]:
        squares = sorted({node.base for node in margin.atoms(sympy.Pow) if is_root(node)}, key=spelling)
        if len(squares) > MAX_ROOTS:
            self.refuse(f"{MAX_ROOTS} norms or square roots")
        forms = [(p, form) for p in squares if span(p, self.states)[0] >= 0 and (form := self.affine(margin, p))]
        if not forms:
            return [(margin,)]
        # A root that lowers the margin goes first, since the rest is often positive, which leaves one case.
        square, (a, b) = min(forms, key=lambda entry: span(entry[1][1], self.states)[1] > 0)
        excess, (low, high) = b**2 * square - a**2, span(b, self.states)
        if low >= 0:
            return self.raised(a, b, square, excess)
        lowered = self.anywhere(map(self.failing, (a, -excess)))
        if high <= 0:
            return lowered
        raised = self.raised(a, b, square, excess)
        return self.anywhere([self.everywhere([self.failing(-b), raised]), self.everywhere([self.failing(b), lowered])])

    def raised(self, a: sympy.Expr, b: sympy.Expr, square: sympy.Expr, excess: sympy.Expr) -> list[Clause]:
        """For `b >= 0`: `a + b*root <= 0` where `a <= 0` and `excess <= 0`.

        The root's chord may be added to `a`. That says no more, but it does so in a low degree, where a proof can use
        it, while the slope of `excess` vanishes with the root.
        """
        largest = span(square, self.states)[1]
        if isinstance(largest, Fraction) and largest > 0 and span(a, self.states)[1] > 0:
            a += b * square / sympy.Rational(short_root(largest))
        return self.everywhere(map(self.failing, (a, excess)))

    def affine(self, node: sympy.Expr, square: sympy.Expr) -> _Affine | None:
        """None if the root of `square` is inside another function."""
        if not any(power.base == square and not power.exp.is_Integer for power in node.atoms(sympy.Pow)):
            return node, sympy.S.Zero
        if is_root(node) and node.base == square:
            return sympy.S.Zero, square ** (node.exp - sympy.S.Half)
        is_power = node.is_Pow and node.exp.is_Integer and node.exp > 0
        if not (node.is_Add or node.is_Mul or is_power):
            return None
        operands = [node.base] if is_power else sorted(node.args, key=spelling)
        parts = [part for operand in operands if (part := self.affine(operand, square))]
        if len(parts) < len(operands):
            return None
        if node.is_Add:
            return sympy.Add(*(a for a, _ in parts)), sympy.Add(*(b for _, b in parts))

        def times(first: _Affine, second: _Affine) -> _Affine:
            (a, b), (c, d) = first, second
            product = a * c + b * d * square, a * d + b * c
            if sum(1 for _ in sympy.preorder_traversal(sympy.Tuple(*product))) > _MAX_SIZE:
                self.refuse(f"{_MAX_SIZE} operations")
            return product

        return reduce(times, parts * int(node.exp) if is_power else parts)

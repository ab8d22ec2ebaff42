"""A condition as margins: expressions that are all >= 0 exactly where it holds."""

import re
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NoReturn

import sympy

from synth.errors import InputError
from synth.model.formula import Comparison, Formula, Operation, Tree, replaced, squared, walk
from synth.model.functions import NON_SMOOTH
from synth.model.lookup import Names
from synth.model.terms import as_text, split

CORNERS = ("abs", "norm", "min", "max")
MAX_CORNERS = 8  # in one inequality; each takes a pass over it
MAX_MARGINS = 32  # from one inequality: enough for a sum of five absolute values

_CORNER = "(corner)"  # no declared name has brackets around it
_RELATION = re.compile(r"([<>]=?|[≤⩽≦≥⩾≧])")


def margins(condition: Formula, names: Names, smooth: bool = True) -> list[sympy.Expr]:
    """With `smooth`, each of the `CORNERS` is removed where plain inequalities say the same. Any other stays."""
    return _Margins(names, condition.place, smooth).of_condition(condition.tree)


def margin_texts(text: str, condition: Formula, found: list[sympy.Expr]) -> list[str]:
    """An inequality to show for each of the margins `found`: the user's own words, where they state just that."""
    is_plain_chain = isinstance(condition.tree, Comparison) and len(condition.tree.relations) == len(found)
    if not is_plain_chain:
        return [f"{as_text(margin, limit=len(text) + 1000)} >= 0" for margin in found]
    pieces = _RELATION.split(text)
    return [" ".join("".join(pieces[start : start + 3]).split()) for start in range(0, len(pieces) - 1, 2)]


def _corners(tree: Tree) -> list[Operation]:
    return [node for node in walk(tree) if isinstance(node, Operation) and node.name in CORNERS]


def _negated(tree: Tree) -> Tree:
    return Operation("negate", (tree,))


def _least(found: list[sympy.Expr]) -> sympy.Expr:
    return NON_SMOOTH["min"].build(*found)


class _Margins:
    def __init__(self, names: Names, place: str, smooth: bool) -> None:
        self.names, self.place, self.smooth = names, place, smooth

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(f"{self.place} {problem}")

    def value(self, tree: Tree) -> sympy.Expr:
        return Formula(tree, self.place).value(self.names)

    def of_condition(self, tree: Tree) -> list[sympy.Expr]:
        if isinstance(tree, Comparison):
            return self.of_chain(tree)
        assert isinstance(tree, Operation)
        parts = [self.of_condition(operand) for operand in tree.operands]
        if tree.name == "not":
            return [-_least(parts[0])]
        return [self.of_either(parts)] if tree.name == "or" else [margin for part in parts for margin in part]

    def of_chain(self, chain: Comparison) -> list[sympy.Expr]:
        directions = {relation[0] for relation in chain.relations}
        if not directions or "=" in directions:
            self.refuse('this is not an inequality. Write it with >= or <=, as in "x <= 1".')
        if len(directions) > 1:
            self.refuse("a chain of inequalities must point one way. Write them one by one.")
        found = []
        for left, right in pairwise(chain.sides):
            larger, smaller = (left, right) if directions == {">"} else (right, left)
            if self.smooth and _corners(margin := Operation("sum", (larger, _negated(smaller)))):
                found += self.all_without_corners(margin)
            else:
                found.append(self.value(larger) - self.value(smaller))
        return found

    def of_either(self, clauses: list[list[sympy.Expr]]) -> sympy.Expr:
        """If a and b cannot both be >= 0, then one of them is exactly where -a*b >= 0."""
        if [len(clause) for clause in clauses] == [1, 1]:
            (a,), (b,) = clauses
            (offset_a, rest_a), (offset_b, rest_b) = (m.as_independent(*m.free_symbols, as_Add=True) for m in (a, b))
            # With a weight that cancels all but the offsets, a + weight*b is a constant.
            weight = -sympy.factor_terms(rest_a) / sympy.factor_terms(rest_b)
            if weight.is_number and weight.is_positive and (offset_a + weight * offset_b).is_negative:
                return -a * b
        return NON_SMOOTH["max"].build(*map(_least, clauses))

    def all_without_corners(self, margin: Tree) -> list[sympy.Expr]:
        if len(_corners(margin)) > MAX_CORNERS:
            self.refuse(f"abs, norm, min and max occur more often than the limit of {MAX_CORNERS}.")
        found = list(islice(self.without_corners(margin), MAX_MARGINS + 1))
        if len(found) > MAX_MARGINS:
            self.refuse(f"this stands for more inequalities than the limit of {MAX_MARGINS}. Simplify it.")
        return found

    def without_corners(self, margin: Tree) -> Iterator[sympy.Expr]:
        if not (corners := _corners(margin)):
            yield self.value(margin)
            return
        if not (equivalents := self.without_corner(margin, corners[0])):
            yield self.value(margin)
        for equivalent in equivalents:
            yield from self.without_corners(equivalent)

    def without_corner(self, margin: Tree, corner: Operation) -> list[Tree]:
        """Margins that together say the same as `margin`, which should be weight*corner + rest. Or none."""
        symbol = sympy.Dummy()
        marked = Formula(replaced(margin, corner, _CORNER), self.place).value({**self.names, _CORNER: symbol})
        parts = split(marked, {symbol}, self.place)
        weight, rest = parts.pop(symbol, sympy.S.Zero), parts.pop(sympy.S.One, sympy.S.Zero)
        if not parts and weight.is_number:
            # The margin is then the least of those with each branch in the corner's place.
            if corner.name == "abs" and weight.is_negative:
                return [replaced(margin, corner, side) for side in (_negated(corner.operands[0]), corner.operands[0])]
            if (corner.name == "max" and weight.is_negative) or (corner.name == "min" and weight.is_positive):
                return [replaced(margin, corner, branch) for branch in corner.operands]
            if corner.name in ("abs", "norm") and rest.is_number and (rest * weight).is_negative:
                excess = Operation("sum", (squared(corner), -((rest / weight) ** 2)))
                return [excess if weight.is_positive else _negated(excess)]
        if corner.name == "norm":  # smooth, unless it reaches zero in the domain
            return [replaced(margin, corner, Operation("hypot", corner.operands))]
        return []

"""Units convert to radians, so a bare number beside them may be in degrees. Such doubts are refused."""

import math
from collections.abc import Iterable, Sequence
from enum import Enum, auto

import sympy

from synth.errors import InputError
from synth.model.formula import Comparison, Formula, Operation, Tree, walk
from synth.model.units import DEGREE, FACTORS, Quantity
from synth.model.variable import Variable


class _Scale(Enum):
    CONVERTED = auto()  # was given in degrees or rpm
    BARE = auto()  # a number without a unit, or the result of a conversion to degrees
    WIDE = auto()  # a variable whose bare bounds pass a full turn, as those in degrees or rpm do


class UnitLedger:
    """How each name's value was given. It refuses nothing in a model without degrees or rpm as units."""

    def __init__(self) -> None:
        self._scales: dict[str, _Scale | None] = {}

    def define(self, name: str, formula: Formula) -> None:
        self.check(formula)
        self._scales[name] = self._scale(formula.tree)

    def declare(self, variable: Variable, ends: Sequence[Formula]) -> None:
        scales = {self._scale(end.tree) for end in ends}
        for end in ends:
            self.check(Formula(Comparison(tuple(other.tree for other in ends), ("<=",)), end.place))
        is_converted = any(self._scale(part) is _Scale.CONVERTED for end in ends for part in _terms(end.tree))
        if is_converted and _Scale.BARE not in scales:
            self._scales[variable.name] = _Scale.CONVERTED
        elif _Scale.BARE in scales and max(map(abs, variable.bounds)) > 2 * math.pi:
            self._scales[variable.name] = _Scale.WIDE

    def check_rate(self, state: str, rate: Formula) -> None:
        """An angle and its rate must be alike too."""
        self.check(Formula(Comparison((state, rate.tree), ("=",)), rate.place))

    def check(self, formula: Formula) -> None:
        for node in walk(formula.tree):
            if isinstance(node, Comparison):
                self._check_alike(node.sides, (_Scale.BARE, _Scale.WIDE), formula.place)
            elif isinstance(node, Operation) and node.name == "sum":
                # A wide variable may be added: in a rate, u - w has a hidden gain of one.
                self._check_alike(node.operands, (_Scale.BARE,), formula.place)
            elif isinstance(node, Operation) and node.name in ("clip", "sat"):
                limits = (sympy.S.One,) if len(node.operands) == 1 else ()
                self._check_alike((*node.operands, *limits), (_Scale.BARE,), formula.place)
            elif _converts(node, DEGREE) and any(self._scale(part) is _Scale.CONVERTED for part in _terms(node)):
                raise InputError(
                    f"{formula.place} a value that was given with a unit is in radians already, and is converted "
                    "again here. Drop this conversion: write sin for sind, and no deg2rad or pi/180."
                )

    def _check_alike(self, trees: Iterable[Tree], doubtful: tuple[_Scale, ...], place: str) -> None:
        scales = {self._scale(tree) for tree in trees}
        if _Scale.CONVERTED in scales and not scales.isdisjoint(doubtful):
            raise InputError(
                f"{place} a value given in degrees or rpm, which becomes radians, meets a number or range without a "
                'unit. Give each its unit, as in "30 deg", "0.5 rad" or "8 rad/s", or give none.'
            )

    def _scale(self, tree: Tree) -> _Scale | None:
        if isinstance(tree, str):
            return self._scales.get(tree)
        if isinstance(tree, Quantity):
            return _Scale.CONVERTED if FACTORS[tree.unit].has(sympy.pi) else None
        if isinstance(tree, sympy.Rational):
            return _Scale.BARE if tree != 0 else None
        if _converts(tree, 1 / DEGREE):
            return _Scale.BARE
        if not isinstance(tree, Operation):
            return None
        scales = {self._scale(operand) for operand in tree.operands}
        if tree.name in ("sum", "negate", "abs", "norm", "min", "max", "clip", "sat"):
            return next((scale for scale in _Scale if scale in scales), None)
        if tree.name in ("product", "invert") and scales == {_Scale.BARE}:
            return _Scale.BARE
        return None


def _terms(tree: Tree) -> list[Tree]:
    """The parts that `tree` adds and multiplies."""
    if isinstance(tree, Operation) and tree.name in ("sum", "product", "negate"):
        return [part for operand in tree.operands for part in _terms(operand)]
    return [tree]


def _converts(tree: Tree, factor: sympy.Expr) -> bool:
    """Whether this is a product whose constants include `factor`, as in a*pi/180."""
    if not isinstance(tree, Operation) or tree.name != "product":
        return False
    constants = set()
    for part in _terms(tree):
        if isinstance(part, sympy.Expr):
            constants.add(part)
        elif isinstance(part, Operation) and part.name == "invert" and isinstance(part.operands[0], sympy.Expr):
            constants.add(1 / part.operands[0])
    return factor in constants or set(sympy.Mul.make_args(factor)) <= constants

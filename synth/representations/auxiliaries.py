"""Closure under differentiation: give every non-polynomial term a polynomial in as few auxiliary states as possible."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, combinations_with_replacement
from typing import NamedTuple

import sympy

from synth.errors import InputError
from synth.model import Model
from synth.model.functions import unsupported
from synth.representations.atoms import MAX_DEGREE, Argument, Atom, AtomKind, AtomRing, is_natural_power
from synth.representations.polynomials import exact, fraction, variables
from synth.representations.system import Polynomial, remainder

# Past these, sharing an auxiliary state would cost more in degree than it saves in variables.
_MAX_MULTIPLE = 6
_MAX_SUMMANDS = 3
_MAX_ROOT = 4


class _Call(NamedTuple):
    """A non-polynomial term, and what its function is applied to."""

    node: sympy.Expr
    argument: Argument


@dataclass(frozen=True)
class _Sinusoid:
    """The cosine and the sine of one argument."""

    argument: Polynomial
    cos: Polynomial
    sin: Polynomial

    def __neg__(self) -> _Sinusoid:
        return _Sinusoid(-self.argument, self.cos, -self.sin)


@dataclass(frozen=True)
class _Root:
    """`base^(1/order)`, if it is needed, and its reciprocal."""

    base: Polynomial
    order: int
    root: Polynomial | None
    reciprocal: Polynomial


class Closure(AtomRing):
    """The atoms of a model, with their time derivatives."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.sinusoids: list[_Sinusoid] = []
        self.exponentials: list[tuple[Polynomial, Polynomial]] = []  # argument, atom
        self.roots: list[_Root] = []
        self.others: dict[tuple[object, str], Polynomial] = {}
        self.reciprocals: list[Polynomial] = []  # the relations a*b - 1
        self.angles = {
            i: self._new_sinusoid(Argument(self.ring.gen(i), model.states[i].symbol))
            for i in self.indices(AtomKind.ANGLE)
        }
        limits = [part for limit in model.varying_rows for part in (*limit.row, limit.bound)]
        self.include([*model.dynamics, *chain(*model.clauses), *model.equalities, *limits])
        self.rates: dict[int, Polynomial] = {}
        for index, (x, rate) in enumerate(zip(model.states, model.dynamics, strict=True)):
            self.where = f"{model.source}: [dynamics] {x.name}"
            self.rates[index] = remainder(self.convert(rate), self.reciprocals)
        for index in self.indices(AtomKind.AUXILIARY):
            atom = self.atoms[index]
            assert atom.slope and atom.argument
            self.where = f"{model.source}: the derivative of {atom.name}"
            rate = self.multiply(atom.slope(), self.rate_of(atom.argument.polynomial))
            self.rates[index] = remainder(rate, self.reciprocals)

    def rate_of(self, polynomial: Polynomial) -> Polynomial:
        moving = variables(polynomial) - self.constants.keys()
        return sum((self.multiply(polynomial.derivative(i), self.rates[i]) for i in moving), self.ring.constant(0))

    def include(self, expressions: Iterable[sympy.Expr]) -> None:
        """Make `convert` work for these expressions, from the innermost functions outward."""
        levels: dict[sympy.Expr, int] = {}
        for expression in expressions:
            _level(expression, levels)
        nodes = [node for node in levels if _is_function(node) and node not in self.known]
        for level in sorted({levels[node] for node in nodes}):
            families: dict[str, list[_Call]] = defaultdict(list)
            for node in (node for node in nodes if levels[node] == level):
                families[_family(node)].append(_Call(node, Argument(self.convert(_inner(node)), _inner(node))))
            for family in families.values():
                family.sort(key=self._canonical_order)
            self._include_sinusoids(families["sinusoid"])
            self._include_exponentials(families["exponential"])
            self._include_roots(families["root"])
            for node, argument in families["other"]:
                self._include_other(node, argument)

    def _canonical_order(self, call: _Call) -> tuple[object, ...]:
        """By argument, then by function, then by exponent."""
        return self.sort_key(call.argument), type(call.node).__name__, _exponent(call.node)

    def _auxiliary(
        self,
        pattern: str,
        argument: Argument,
        function: Callable[[sympy.Expr], sympy.Expr],
        slope: Callable[[], Polynomial],
        algebraic: bool = False,
    ) -> Polynomial:
        name, expression = self.name(pattern, argument), function(argument.expression)
        return self.add(Atom(AtomKind.AUXILIARY, name, expression, argument, None if algebraic else function, slope))

    def _varying(self, polynomial: Polynomial) -> Polynomial:
        return polynomial - self.offset(polynomial)

    def _summands(self, target: Polynomial, bases: Sequence[Polynomial]) -> tuple[int, ...] | None:
        """A few `bases`, by index and with repeats, whose sum differs from `target` by a constant."""
        target, bases = self._varying(target), [self._varying(base) for base in bases]
        for count in range(_MAX_MULTIPLE + 1):
            repeats = [(index,) * count for index in range(len(bases))]
            choices = combinations_with_replacement(range(len(bases)), count) if count <= _MAX_SUMMANDS else repeats
            for choice in choices:
                if sum((bases[index] for index in choice), self.ring.constant(0)) == target:
                    return choice
        return None

    def _common_unit(self, argument: Argument, others: Iterable[Argument]) -> Argument:
        """A fraction of `argument` of which proportional `others` are small multiples too: x, for 2x and 3x."""
        varying = self._varying(argument.polynomial)
        ratios = [abs(r) for other in others if (r := _ratio(self._varying(other.polynomial), varying))]
        divisor = math.lcm(*(r.denominator for r in ratios if max(r.numerator, r.denominator) <= _MAX_MULTIPLE))
        return argument * Fraction(1, divisor if divisor <= _MAX_MULTIPLE else 1)

    def _new_sinusoid(self, argument: Argument) -> _Sinusoid:
        cos: Polynomial = self._auxiliary("cos({})", argument, sympy.cos, lambda: -sin)
        sin: Polynomial = self._auxiliary("sin({})", argument, sympy.sin, lambda: cos)
        self.relations.append(cos**2 + sin**2 - 1)
        return _Sinusoid(argument.polynomial, cos, sin)

    def _without_angles(self, argument: Argument) -> tuple[Argument, list[_Sinusoid]]:
        """The argument less its whole multiples of angles, and a sinusoid for each angle taken out."""
        rest, sinusoids = argument.polynomial, []
        for index in sorted(variables(rest) & self.angles.keys()):
            multiple = int(rest.derivative(index).leading_coefficient())
            if abs(multiple) > MAX_DEGREE:
                raise InputError(f"{self.where}: a multiple of an angle is past the limit of {MAX_DEGREE}. Lower it.")
            sinusoids += [self.angles[index] if multiple > 0 else -self.angles[index]] * abs(multiple)
            rest -= multiple * self.ring.gen(index)
        if not sinusoids:
            return argument, []
        return Argument(rest, self.expression_of(rest)), sinusoids

    def _include_sinusoids(self, found: Sequence[_Call]) -> None:
        split = [(node, *self._without_angles(argument)) for node, argument in found]

        def rest_up_to_sign(entry: tuple[sympy.Expr, Argument, list[_Sinusoid]]) -> tuple[object, ...]:
            _, rest, _ = entry
            return self.sort_key(self.with_positive_lead(rest))

        split.sort(key=rest_up_to_sign)
        for node, rest, sinusoids in split:
            while True:
                signed = [*self.sinusoids, *(-sinusoid for sinusoid in self.sinusoids)]
                if (choice := self._summands(rest.polynomial, [sinusoid.argument for sinusoid in signed])) is not None:
                    break
                unit = self._common_unit(rest, (other for _, other, _ in split))
                self.sinusoids.append(self._new_sinusoid(self.with_positive_lead(unit)))
            chosen = [signed[index] for index in choice]
            phase = self.expression_of(rest.polynomial - sum(sinusoid.argument for sinusoid in chosen))
            cos, sin = self.convert(sympy.cos(phase)), self.convert(sympy.sin(phase))
            for sinusoid in sinusoids + chosen:  # the angle-sum identities
                cos, sin = (
                    self.multiply(cos, sinusoid.cos) - self.multiply(sin, sinusoid.sin),
                    self.multiply(sin, sinusoid.cos) + self.multiply(cos, sinusoid.sin),
                )
            self.known[node] = cos if isinstance(node, sympy.cos) else sin

    def _new_exponential(self, argument: Argument) -> None:
        atom: Polynomial = self._auxiliary("exp({})", argument, sympy.exp, lambda: atom)
        for other_argument, other in self.exponentials:
            if other_argument == -argument.polynomial:
                self.relations.append(atom * other - 1)
                self.reciprocals.append(atom * other - 1)
        self.exponentials.append((argument.polynomial, atom))

    def _include_exponentials(self, found: Sequence[_Call]) -> None:
        for node, argument in found:
            while (choice := self._summands(argument.polynomial, [base for base, _ in self.exponentials])) is None:
                self._new_exponential(self._common_unit(argument, (other for _, other in found)))
            shift = argument.polynomial - sum(self.exponentials[index][0] for index in choice)
            value = self.convert(sympy.exp(self.expression_of(shift)))
            for index in choice:
                value = self.multiply(value, self.exponentials[index][1])
            self.known[node] = value

    def _new_root(self, base: Argument, order: int, with_root: bool) -> None:
        exponent, root = sympy.Rational(1, order), None
        pattern = {1: "{tight}", 2: "sqrt({})"}.get(order, f"{{tight}}^(1/{order})")
        if with_root:
            root = self._auxiliary(
                pattern, base, lambda x: x**exponent, lambda: inverse ** (order - 1) / order, algebraic=True
            )
        inverse: Polynomial = self._auxiliary(
            f"1/{pattern}", base, lambda x: x**-exponent, lambda: -(inverse ** (order + 1)) / order, algebraic=True
        )
        if root is None:
            self.relations.append(inverse**order * base.polynomial - 1)
        else:
            self.relations += [root**order - base.polynomial, root * inverse - 1]
            self.reciprocals.append(root * inverse - 1)
        self.roots.append(_Root(base.polynomial, order, root, inverse))

    def _power_from_roots(self, base: Polynomial, exponent: sympy.Rational) -> Polynomial | None:
        for known in self.roots:
            ratio = _ratio(base, known.base)
            if not ratio or known.order % exponent.q or (ratio < 0 and exponent.q > 1):
                continue
            steps = int(exponent * known.order)
            if steps < 0:
                value = self.power(known.reciprocal, -steps)
            elif known.root is not None:
                whole, rest = divmod(steps, known.order)
                value = self.multiply(self.power(known.base, whole), known.root**rest)
            else:
                continue
            return self.multiply(self.convert(sympy.Rational(ratio) ** exponent), value)
        return None

    def _include_roots(self, found: Sequence[_Call]) -> None:
        # Fractional powers go first, so that 1/x can be the square of 1/sqrt(x).
        fractional = [call for call in found if not call.node.exp.is_Integer]
        whole = [call for call in found if call.node.exp.is_Integer]
        for node, base in fractional + whole:
            if (value := self._power_from_roots(base.polynomial, node.exp)) is None:
                kin = [other.exp for other, b in found if _ratio(b.polynomial, base.polynomial)]
                order = math.lcm(*(exponent.q for exponent in kin))
                if order > _MAX_MULTIPLE:
                    order = node.exp.q
                self._new_root(base, order, with_root=any(exponent > 0 for exponent in kin))
                value = self._power_from_roots(base.polynomial, node.exp)
            assert value is not None
            self.known[node] = value

    def _include_other(self, node: sympy.Expr, argument: Argument) -> None:
        key = (node.exp if node.is_Pow else node.func, str(argument.polynomial))

        def slope() -> Polynomial:
            atom = self.others[key]
            if isinstance(node, sympy.tan):
                return 1 + atom**2
            if isinstance(node, sympy.tanh):
                return 1 - atom**2
            factor = self.convert(_slope_factor(node))
            return self.multiply(self.convert(node.exp) * atom, factor) if node.is_Pow else factor

        if key not in self.others:
            pattern = f"{{tight}}^{float(node.exp):.6g}" if node.is_Pow else f"{node.func.__name__}({{}})"
            self.others[key] = self._auxiliary(pattern, argument, lambda x: node.func(x, *node.args[1:]), slope)
            for sinusoid in self.sinusoids:
                if isinstance(node, sympy.tan) and sinusoid.argument == argument.polynomial:
                    self.relations.append(self.others[key] * sinusoid.cos - sinusoid.sin)
        self.known[node] = self.others[key]


def _ratio(a: Polynomial, b: Polynomial) -> Fraction | None:
    if not a or not b:
        return None
    ratio = fraction(a.leading_coefficient() / b.leading_coefficient())
    return ratio if a == b * exact(ratio) else None


def _is_function(node: sympy.Expr) -> bool:
    return not (node.is_number or node.is_Symbol or node.is_Add or node.is_Mul or is_natural_power(node))


def _family(node: sympy.Expr) -> str:
    if isinstance(node, sympy.sin | sympy.cos):
        return "sinusoid"
    if isinstance(node, sympy.exp) or (node.is_Pow and not node.exp.is_number):
        return "exponential"
    if node.is_Pow and node.exp.is_Rational and node.exp.q <= _MAX_ROOT:
        return "root"
    if node.is_Pow or isinstance(node, sympy.tan | sympy.tanh | sympy.log | sympy.atan | sympy.asin):
        return "other"
    raise unsupported(node)


def _exponent(node: sympy.Expr) -> float:
    return float(node.exp) if node.is_Pow and node.exp.is_number else 0.0


def _inner(node: sympy.Expr) -> sympy.Expr:
    return node.exp * sympy.log(node.base) if node.is_Pow and not node.exp.is_number else node.args[0]


def _slope_factor(node: sympy.Expr) -> sympy.Expr:
    """The part of a function's derivative that needs auxiliary states besides the function's own."""
    inner = _inner(node)
    if isinstance(node, sympy.atan):
        return 1 / (1 + inner**2)
    if isinstance(node, sympy.asin):
        return 1 / sympy.sqrt(1 - inner**2)
    if isinstance(node, sympy.log) or (node.is_Pow and _family(node) == "other"):
        return 1 / inner
    if isinstance(node, sympy.tan | sympy.tanh) or _family(node) in ("sinusoid", "exponential", "root"):
        return sympy.S.One
    raise unsupported(node)


def _level(node: sympy.Expr, levels: dict[sympy.Expr, int]) -> int:
    """How deeply functions nest in `node`. Records every part of it, and of the derivatives' new terms."""
    if node not in levels:
        if _is_function(node):
            levels[node] = 1 + _level(_inner(node), levels)
            _level(_slope_factor(node), levels)
        else:
            levels[node] = 0 if node.is_number else max((_level(part, levels) for part in node.args), default=0)
    return levels[node]

"""Expressions as polynomials in "atoms": the states, inputs, irrational constants and auxiliary states, unscaled.

Stored proofs depend on the order and names of the atoms. So both come from these polynomials, never from the order in
which SymPy holds or prints terms.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from fractions import Fraction

import sympy
from flint import fmpq, fmpq_mpoly_ctx

from synth.errors import InputError
from synth.model import Model
from synth.model.ball_arithmetic import ball_value, high_precision
from synth.model.functions import unsupported
from synth.model.ranges import decimal_step
from synth.representations.polynomials import Powers, exact, fraction, terms, variables
from synth.representations.system import Polynomial

# These turn a hopeless model into an error message instead of a long wait.
MAX_AUXILIARIES = 24
MAX_CONSTANTS = 32
MAX_DEGREE = 24
MAX_TERMS = 5000
_MAX_TERM_PAIRS = 100 * MAX_TERMS  # of two factors; past this, their product is not even tried
_CAPACITY = 128  # a ring cannot grow, so it starts with a variable for every atom that may come
_NAME_LENGTH = 40
_CONSTANT_DIGITS = 20  # more than a double has, so that a search can ignore the rest
_LEAST_SIZE = Fraction(1, 10**300)  # zero has no leading digit to count from


class AtomKind(Enum):
    STATE = auto()
    ANGLE = auto()
    INPUT = auto()  # or a disturbance
    CONSTANT = auto()
    AUXILIARY = auto()


@dataclass(frozen=True)
class Argument:
    """What a function is applied to. The expression, as the user wrote it, gives tighter intervals."""

    polynomial: Polynomial
    expression: sympy.Expr

    def __mul__(self, factor: Fraction) -> Argument:
        return Argument(self.polynomial * exact(factor), self.expression * sympy.Rational(factor))


@dataclass(frozen=True)
class Atom:
    """An auxiliary atom is `function(argument)`, and `slope()` is the function's derivative there."""

    kind: AtomKind
    name: str
    expression: sympy.Expr
    argument: Argument | None = None
    function: Callable[[sympy.Expr], sympy.Expr] | None = None  # None when relations pin the atom down
    slope: Callable[[], Polynomial] | None = None


def constant_enclosure(number: sympy.Expr) -> tuple[Fraction, Fraction]:
    """A 20-digit decimal, and a radius around it that holds `number`."""
    with high_precision():
        value = ball_value(number, {})
        if not abs(value) < 1e200:
            raise InputError(f"the constant {number} is not a real number below 1e200. Check the terms that make it.")
        middle, radius = fraction(value.mid().fmpq()), fraction(value.rad().fmpq())
    # Above this size, the ball's radius is at most a hundredth of the last digit.
    resolved = radius * 10 ** (_CONSTANT_DIGITS + 2)
    if abs(middle) > resolved:
        step = decimal_step(max(Fraction(float(abs(middle))), _LEAST_SIZE), _CONSTANT_DIGITS)
    else:  # terms have cancelled, so the radius sets the step
        step = 10 * decimal_step(max(resolved, _LEAST_SIZE), _CONSTANT_DIGITS)
    return round(middle / step) * step, step


class AtomRing:
    """A polynomial ring with a variable for each atom, and the expressions that are known as polynomials in it."""

    def __init__(self, model: Model) -> None:
        self.ring = fmpq_mpoly_ctx.get(("a", _CAPACITY), "degrevlex")
        self.atoms: list[Atom] = []
        self.relations: list[Polynomial] = []  # each is zero at every state
        self.known: dict[sympy.Expr, Polynomial] = {}
        self.constants: dict[int, tuple[Fraction, Fraction]] = {}
        self.where = model.source
        for x in model.states:
            self.known[x.symbol] = self.add(Atom(AtomKind.ANGLE if x.is_angle else AtomKind.STATE, x.name, x.symbol))
        for x in (*model.inputs, *model.disturbances):
            self.known[x.symbol] = self.add(Atom(AtomKind.INPUT, x.name, x.symbol))

    def indices(self, kind: AtomKind) -> list[int]:
        return [index for index, atom in enumerate(self.atoms) if atom.kind is kind]

    def add(self, atom: Atom) -> Polynomial:
        limit = MAX_AUXILIARIES if atom.kind is AtomKind.AUXILIARY else MAX_CONSTANTS
        if len(self.indices(atom.kind)) >= limit:
            raise InputError(
                f"{self.where}: the model passes the limit of {MAX_AUXILIARIES} auxiliary states or {MAX_CONSTANTS} "
                f"irrational constants at {atom.name}. Use fewer distinct non-polynomial terms."
            )
        self.atoms.append(atom)
        return self.ring.gen(len(self.atoms) - 1)

    def multiply(self, a: Polynomial, b: Polynomial) -> Polynomial:
        if a.total_degree() + b.total_degree() > MAX_DEGREE:
            raise InputError(
                f"{self.where}: as a polynomial, this passes the degree limit of {MAX_DEGREE}. Simplify it."
            )
        if len(a) * len(b) > _MAX_TERM_PAIRS or len(product := a * b) > MAX_TERMS:
            raise InputError(f"{self.where}: multiplied out, this passes the limit of {MAX_TERMS} terms. Simplify it.")
        return product

    def power(self, base: Polynomial, exponent: int) -> Polynomial:
        result = self.ring.constant(1)
        for _ in range(exponent):
            result = self.multiply(result, base)
        return result

    def convert(self, expression: sympy.Expr) -> Polynomial:
        """The polynomial for an expression whose non-polynomial terms are all `known`."""
        if expression in self.known:
            return self.known[expression]
        if expression.is_Rational:
            return self.ring.constant(fmpq(expression.p, expression.q))
        if expression.is_Add:
            result = sum(map(self.convert, expression.args), self.ring.constant(0))
        elif expression.is_Mul:
            result = self.ring.constant(1)
            for factor in expression.args:
                result = self.multiply(result, self.convert(factor))
        elif is_natural_power(expression):
            result = self.power(self.convert(expression.base), int(expression.exp))
        elif not expression.is_number:
            raise unsupported(expression)
        else:
            enclosure = constant_enclosure(expression)
            result = self.add(Atom(AtomKind.CONSTANT, str(expression), expression))
            self.constants[len(self.atoms) - 1] = enclosure
        self.known[expression] = result
        return result

    def expression_of(self, polynomial: Polynomial) -> sympy.Expr:
        return sympy.Add(
            *(
                sympy.Mul(sympy.Rational(value), *(self.atoms[i].expression ** n for i, n in enumerate(powers) if n))
                for powers, value in terms(polynomial)
            )
        )

    def offset(self, polynomial: Polynomial) -> Polynomial:
        """The part that does not vary."""
        return polynomial.subs(dict.fromkeys(variables(polynomial) - self.constants.keys(), 0))

    def _signature(self, polynomial: Polynomial) -> list[tuple[Powers, Fraction]]:
        """The terms, with numbers for the constants and without their places in the ring."""
        numeric = polynomial.subs({index: exact(center) for index, (center, _) in self.constants.items()})
        varying = [index for index in range(len(self.atoms)) if index not in self.constants]
        return [(tuple(powers[index] for index in varying), value) for powers, value in terms(numeric)]

    def sort_key(self, argument: Argument) -> tuple[object, ...]:
        """Simple arguments first, then by the order of the states, then small multiples first."""
        signature = self._signature(argument.polynomial)
        varying = [(powers, value) for powers, value in signature if any(powers)]
        monomials = [(sum(powers), tuple(-n for n in powers)) for powers, _ in varying]
        sizes = [(abs(value), value < 0) for _, value in varying]
        spelling = str(argument.expression)
        return len(varying), monomials, sizes, len(signature), signature, len(spelling), spelling

    def _leading_sign(self, polynomial: Polynomial) -> int:
        signature = self._signature(polynomial)
        return -1 if signature and signature[0][1] < 0 else 1

    def with_positive_lead(self, argument: Argument) -> Argument:
        return argument * Fraction(self._leading_sign(argument.polynomial))

    def name(self, pattern: str, argument: Argument) -> str:
        """A unique name. In `pattern`, `{}` is the argument, and `{tight}` has brackets if it needs them."""
        names = [atom.name for atom in self.atoms if atom.kind is not AtomKind.CONSTANT]
        text = _spelled(self._signature(argument.polynomial), names)
        if len(text) > _NAME_LENGTH:
            text = f"{text[: _NAME_LENGTH - 3]}..."
        name = pattern.format(text, tight=_tight(text))
        return name if name not in names else f"{name} #{len(names)}"


def _spelled(signature: list[tuple[Powers, Fraction]], names: list[str]) -> str:
    text = ""
    for powers, value in signature:
        factors = [name if n == 1 else f"{_tight(name)}^{n}" for name, n in zip(names, powers, strict=True) if n]
        if abs(value) != 1 or not factors:
            factors.insert(0, f"{float(abs(value)):.6g}")
        if text:
            text += " - " if value < 0 else " + "
        elif value < 0:
            text = "-"
        text += "*".join(factors).replace("*1/", "/")
    return text or "0"


def _tight(text: str) -> str:
    """The text in brackets, unless it is a name or one plain call."""
    head, bracket, rest = text.partition("(")
    is_whole = not bracket or rest.find(")") == len(rest) - 1
    return text if head.isidentifier() and is_whole else f"({text})"


def is_natural_power(node: sympy.Basic) -> bool:
    return bool(node.is_Pow and node.exp.is_Integer and node.exp > 0)

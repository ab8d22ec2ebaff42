"""A model's `keep` and the edges of its domain, read as balls to stay out of and fences to stay behind."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import sympy

from synth.errors import InputError
from synth.model import Model
from synth.model.intervals import constant_interval
from synth.model.keys import quote
from synth.model.ranges import rational_bounds, used_by
from synth.stopping.cover import covering_cells

_ROOT_DIGITS = 10**12
_CLEAR_OF_CORNERS = Fraction(1001, 1000)  # or a robot could slip between two balls that touch at a cell's corner


class NotServed(InputError):
    """No stopping certificate applies to the model. The message says why."""


@dataclass(frozen=True)
class Fence:
    """`weights . x <= offset`, in the user's units."""

    name: str
    weights: tuple[Fraction, ...]
    offset: Fraction

    @property
    def states(self) -> set[int]:
        return {index for index, weight in enumerate(self.weights) if weight}


@dataclass(frozen=True)
class Ball:
    states: tuple[int, ...]
    center: tuple[Fraction, ...]
    radius: Fraction


@dataclass(frozen=True)
class Scene:
    position: tuple[int, ...]  # empty if there is no ball, fixed or at run time
    balls: tuple[Ball, ...]  # their centres are in the order of `position`
    fences: tuple[Fence, ...]


def root_above(square: Fraction) -> Fraction:
    scaled = square * _ROOT_DIGITS**2
    root = math.isqrt(math.ceil(scaled))
    return Fraction(root + 1 if root**2 < scaled else root, _ROOT_DIGITS)


def _ends(number: sympy.Expr) -> tuple[Fraction, Fraction]:
    if number.is_Rational:
        return (Fraction(number.p, number.q),) * 2
    low, high = constant_interval(number)
    return Fraction(low), Fraction(high)


def unit_weights(model: Model, state: int, sign: int = 1) -> tuple[Fraction, ...]:
    return tuple(Fraction(sign * (index == state)) for index in range(len(model.states)))


def edge_fence(model: Model, state: int, sign: int) -> Fence:
    x = model.states[state]
    bound = rational_bounds(x, inward=True)[sign > 0]
    return Fence(f"{x.name} {'high' if sign > 0 else 'low'}", unit_weights(model, state, sign), sign * bound)


@lru_cache(maxsize=16)
def scene_of(model: Model) -> Scene:
    """Raises `NotServed` if a constraint has another shape. An irrational size is rounded to the safe side."""
    if model.equalities:
        raise NotServed(
            f"{model.source}: a stopping certificate cannot use [constraints] equalities. Declare a heading as an "
            '"angle", and remove the states that others fix.'
        )
    if model.varying_rows:
        raise NotServed(
            f"{model.source}: a stopping certificate cannot use input limits that depend on the state. Give the inputs "
            "fixed limits that hold at every state."
        )
    shapes = [
        shape
        for number, (clause, text) in enumerate(zip(model.clauses, model.keep_text, strict=True), 1)
        for shape in _shapes(model, clause, f"keep {number}", text)
    ]
    balls = [shape for shape in shapes if isinstance(shape, Ball)]
    position = model.obstacles.position if model.obstacles else balls[0].states if balls else ()
    for ball in balls:
        moved = any(rate.has(model.states[state].symbol) for rate in model.true_dynamics for state in ball.states)
        if set(ball.states) != set(position) or moved:
            raise NotServed(
                f"{model.source}: [safety] keep: for a stopping certificate, each obstacle must be in the same "
                "position states, and the dynamics must not depend on those. Give a pole as a segment at run time."
            )
    placed = (Ball(position, tuple(b.center[b.states.index(state)] for state in position), b.radius) for b in balls)
    return Scene(position, tuple(placed), tuple(shape for shape in shapes if isinstance(shape, Fence)))


def _shapes(model: Model, clause: Sequence[sympy.Expr], name: str, text: str) -> Sequence[Fence | Ball]:
    shapes = _plain_shapes(model, clause[0], name) if len(clause) == 1 else _covering_balls(model, clause)
    if not shapes:
        raise NotServed(
            f"{model.source}: [safety] keep: a stopping certificate cannot keep {quote(text)}. It takes linear "
            'constraints with decimal factors, such as "x + 2*y <= 1", and the outsides of balls, boxes and bounded '
            'polygons, such as "(x - 1)^2 + y^2 >= 0.25". Write the safe set with those.'
        )
    return shapes


def _plain_shapes(model: Model, margin: sympy.Expr, name: str) -> Sequence[Fence | Ball]:
    if (polynomial := _as_polynomial(model, margin)) is None:
        return []
    states = tuple(map(model.states.index, used_by(margin, model.states)))
    if polynomial.total_degree() == 1:
        return list(_half_space(model, polynomial, states, name))
    return list(_round_shapes(model, polynomial, states, name)) if polynomial.total_degree() == 2 else []


def _as_polynomial(model: Model, margin: sympy.Expr) -> sympy.Poly | None:
    symbols = [x.symbol for x in used_by(margin, model.states)]
    return sympy.Poly(margin, *symbols) if all(_has_low_degree(margin, symbol) for symbol in symbols) else None


def _covering_balls(model: Model, clause: Sequence[sympy.Expr]) -> list[Ball]:
    """Balls around a convex obstacle with flat sides, as far as it lies in the domain."""
    used = used_by(sympy.Tuple(*clause), model.states)
    states, sides = tuple(map(model.states.index, used)), []
    for margin in clause:
        if not (fences := _alternatives(model, margin)):
            return []
        sides += [(tuple(fence.weights[state] for state in states), fence.offset) for fence in fences]
    for state, x in zip(states, used, strict=True):
        if x.is_bounded:
            ends = zip((1, -1), rational_bounds(x), strict=True)
            sides += [(tuple(Fraction(sign * (i == state)) for i in states), sign * end) for sign, end in ends]
    if len(states) not in (2, 3) or (cells := covering_cells(sides)) is None:
        return []
    centers, halves = cells
    radius = root_above(sum(half**2 for half in halves) * _CLEAR_OF_CORNERS)
    return [Ball(states, center, radius) for center in centers]


def _alternatives(model: Model, margin: sympy.Expr) -> list[Fence]:
    """Fences behind any one of which the margin is positive."""
    polynomial = _as_polynomial(model, margin)
    if polynomial is None or (polynomial.total_degree() != 1 and polynomial.degree_list() != (2,)):
        return []
    if polynomial.total_degree() == 1:
        return [shape for shape in _plain_shapes(model, margin, "") if isinstance(shape, Fence)]
    weight, slope, constant = polynomial.all_coeffs()
    center = -slope / (2 * weight)
    square = sympy.expand(center**2 - constant / weight)
    if not (weight.is_positive and square.is_positive):
        return []
    state = [x.symbol for x in model.states].index(polynomial.gen)
    reach, (low, high) = _ends(sympy.sqrt(square))[1], _ends(center)
    return [
        Fence("", unit_weights(model, state), low - reach),
        Fence("", unit_weights(model, state, -1), -high - reach),
    ]


def _has_low_degree(margin: sympy.Expr, symbol: sympy.Symbol) -> bool:
    """Checked before anything is multiplied out."""
    powers = (power for power in margin.atoms(sympy.Pow) if power.base.has(symbol))
    return bool(margin.is_polynomial(symbol)) and all(power.exp == 2 for power in powers)


def _half_space(model: Model, polynomial: sympy.Poly, states: Sequence[int], name: str) -> Iterator[Fence]:
    slopes = [-polynomial.coeff_monomial(symbol) for symbol in polynomial.gens]
    # In the units of a state that the dynamics ignore, if it has one, which makes the margin a distance.
    by_symbol = zip(polynomial.gens, slopes, strict=True)
    ignored = [slope for symbol, slope in by_symbol if slope and not any(rate.has(symbol) for rate in model.dynamics)]
    size = max(map(abs, ignored or slopes))
    if all((slope / size).is_Rational for slope in slopes):
        weights = {state: _ends(slope / size)[0] for state, slope in zip(states, slopes, strict=True)}
        every = tuple(weights.get(state, Fraction(0)) for state in range(len(model.states)))
        yield Fence(name, every, _ends(polynomial.coeff_monomial(1) / size)[0])


def _round_shapes(model: Model, polynomial: sympy.Poly, states: tuple[int, ...], name: str) -> Iterator[Fence | Ball]:
    """The outside of a ball, or in one state an interval."""
    symbols = polynomial.gens
    weight = polynomial.coeff_monomial(symbols[0] ** 2)
    if weight == 0:
        return
    center = [-polynomial.coeff_monomial(symbol) / (2 * weight) for symbol in symbols]
    square = sympy.expand(
        sum((x - c) ** 2 for x, c in zip(symbols, center, strict=True)) - polynomial.as_expr() / weight
    )
    if not square.is_number or not square.is_positive:
        return
    (least, most), ends = _ends(sympy.sqrt(square)), [_ends(c) for c in center]
    if weight.is_positive and len(states) in (2, 3):
        yield Ball(states, tuple(low for low, _ in ends), most + sum(high - low for low, high in ends))
    elif weight.is_negative and len(states) == 1:
        yield Fence(f"{name} low", unit_weights(model, states[0], -1), least - ends[0][1])
        yield Fence(f"{name} high", unit_weights(model, states[0]), least + ends[0][0])

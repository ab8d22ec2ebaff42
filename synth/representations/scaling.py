"""From a model's atoms to coordinates in [-1, 1]."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction

import sympy
from flint import fmpq_mpoly_ctx

from synth.errors import InputError
from synth.model import Model, Variable
from synth.model.ranges import decimal_step, enclose, rational_bounds, round_outward
from synth.representations.atoms import Atom, AtomKind
from synth.representations.auxiliaries import Closure
from synth.representations.polynomials import exact, terms, variables
from synth.representations.system import Coordinate, Polynomial

MAX_SCALED_TERMS = 200_000  # shifting a variable multiplies out its powers, so a short polynomial can explode
_DIGITS = 3  # of a range or a scale: short numbers keep exact arithmetic quick, and widen a range but little


def spanning(name: str, expression: sympy.Expr, low: Fraction, high: Fraction) -> Coordinate:
    return Coordinate(name, expression, (low + high) / 2, (high - low) / 2)


def scaled_variable(variable: Variable, inward: bool = False) -> Coordinate:
    return spanning(variable.name, variable.symbol, *rational_bounds(variable, inward))


def unit_size(polynomial: Polynomial, width: int) -> Polynomial:
    """A positive multiple that varies by about one on the unit box of the first `width` variables."""
    size = sum(abs(value) for powers, value in terms(polynomial) if any(powers) and not any(powers[width:]))
    if not size:
        return polynomial
    step = decimal_step(Fraction(size), _DIGITS)
    return polynomial / exact(round(size / step) * step)


class Scaling:
    """The coordinates, in the order: each state (an angle as [angle/pi,] cos, sin), then the other auxiliaries."""

    def __init__(self, model: Model, closure: Closure, keep_angles: bool, needed: Iterable[Polynomial]) -> None:
        self.closure = closure
        by_atom = _state_coordinates(model, closure, keep_angles)
        for index in closure.indices(AtomKind.AUXILIARY):
            if index not in by_atom:
                by_atom[index] = _auxiliary_coordinate(model, closure.atoms[index])
        by_atom = _wider_sinusoids_first(closure, by_atom)
        self.atoms = tuple(by_atom)  # the atom behind each coordinate
        self.coordinates = tuple(by_atom.values())
        for index in sorted(variables(*needed) & closure.constants.keys(), key=closure.constants.__getitem__):
            by_atom[index] = Coordinate(
                closure.atoms[index].name, closure.atoms[index].expression, *closure.constants[index]
            )
        self.constants = tuple(by_atom.values())[len(self.coordinates) :]
        self.ring = fmpq_mpoly_ctx.get(("z", len(by_atom)), "degrevlex")
        self.values = {
            index: exact(coordinate.center) + exact(coordinate.scale) * z
            for (index, coordinate), z in zip(by_atom.items(), self.ring.gens(), strict=True)
        }

    def __call__(self, polynomial: Polynomial) -> Polynomial:
        return substituted(polynomial, self.values, self.ring, self.closure.where)


def _state_coordinates(model: Model, closure: Closure, keep_angles: bool) -> dict[int, Coordinate]:
    by_atom = {}
    for index, x in enumerate(model.states):
        if not x.is_angle:
            by_atom[index] = scaled_variable(x)
            continue
        if keep_angles:
            by_atom[index] = Coordinate(f"{x.name}/pi", x.symbol / sympy.pi, Fraction(0), Fraction(1))
        for place in sorted(variables(closure.angles[index].cos, closure.angles[index].sin)):
            atom = closure.atoms[place]
            by_atom[place] = Coordinate(atom.name, atom.expression, Fraction(0), Fraction(1))
    return by_atom


def _auxiliary_coordinate(model: Model, atom: Atom) -> Coordinate:
    interval = enclose(atom.expression, model.states)
    if not max(map(abs, interval)) < 1e100:
        raise InputError(f"{model.source}: found no bound on {atom.name} below 1e100. Narrow the states in it.")
    return spanning(atom.name, atom.expression, *round_outward(interval, _DIGITS))


def _wider_sinusoids_first(closure: Closure, by_atom: dict[int, Coordinate]) -> dict[int, Coordinate]:
    """The first of a cosine and a sine leads their equality, which is well scaled only if that is the wider one."""
    order = list(by_atom)
    for sinusoid in closure.sinusoids:
        cos, sin = sorted(variables(sinusoid.cos, sinusoid.sin))
        if by_atom[sin].scale > by_atom[cos].scale:
            place = order.index(cos)
            order[place : place + 2] = sin, cos
    return {index: by_atom[index] for index in order}


def substituted(
    polynomial: Polynomial, values: Mapping[int, Polynomial], ring: fmpq_mpoly_ctx, where: str
) -> Polynomial:
    """The polynomial in `ring`, given affine `values` for all the variables that it uses."""
    used = variables(polynomial)
    shifted = [index for index in used if len(values[index]) > 1]
    if sum(math.prod(powers[index] + 1 for index in shifted) for powers in polynomial.monoms()) > MAX_SCALED_TERMS:
        raise InputError(f"{where}: once scaled, this passes the limit of {MAX_SCALED_TERMS} terms. Lower its degree.")
    zero = ring.constant(0)
    return polynomial.compose(
        *(values[i] if i in used else zero for i in range(polynomial.context().nvars())), ctx=ring
    )

"""Exact polynomial lifting."""

from __future__ import annotations

from fractions import Fraction

import sympy
from flint import fmpq, fmpq_mpoly_ctx

from synth.model import Model, Variable
from synth.representations.system import Coordinate, InputLimit, Piece, Polynomial, PolynomialSystem


def _scaled(x: Variable) -> Coordinate:
    return Coordinate(x.name, x.symbol, Fraction(str((x.low + x.high) / 2)), Fraction(str((x.high - x.low) / 2)))


def lift(model: Model, keep_angles: bool = False) -> PolynomialSystem:
    coordinates: list[Coordinate] = []
    circles = []
    for x in model.states:
        if x.is_angle:
            if keep_angles:
                raise NotImplementedError
            circles.append(len(coordinates))
            coordinates += [
                Coordinate(str(f(x.symbol)), f(x.symbol), Fraction(0), Fraction(1)) for f in (sympy.cos, sympy.sin)
            ]
        else:
            coordinates.append(_scaled(x))
    ring = fmpq_mpoly_ctx.get(("z", len(coordinates)), "degrevlex")
    z = ring.gens()
    dummies = [sympy.Dummy() for _ in z]
    values = {c.expression: c.center + c.scale * d for c, d in zip(coordinates, dummies, strict=True)}

    def convert(expression: sympy.Expr) -> Polynomial:
        terms = sympy.Poly(expression.xreplace(values), *dummies).terms()
        return ring.from_dict({powers: fmpq(c.p, c.q) for powers, c in terms})

    inputs = tuple(_scaled(u) for u in model.inputs)
    rates = [
        sum(c.expression.diff(x.symbol) * f for x, f in zip(model.states, model.dynamics, strict=True)) / c.scale
        for c in coordinates
    ]
    drift = tuple(convert(r.subs({u.expression: u.center for u in inputs})) for r in rates)
    gains = tuple(tuple(convert(r.diff(u.expression) * u.scale) for u in inputs) for r in rates)
    bounded = [(c.name, g) for c, g in zip(coordinates, z, strict=True) if c.expression.is_Symbol]
    keep = [convert(k) for k in model.keep]
    sides = (("low", -1), ("high", 1))
    return PolynomialSystem(
        model,
        ring,
        tuple(coordinates),
        (),
        inputs,
        tuple(
            InputLimit(f"{u.name} {side}", tuple(Fraction(sign * (u is v)) for v in inputs), Fraction(1))
            for u in inputs
            for side, sign in sides
        ),
        tuple(z[i] ** 2 + z[i + 1] ** 2 - 1 for i in circles),
        {f"{name} range": 1 - g**2 for name, g in bounded},
        {f"keep {i}": k / sum(abs(c) for m, c in k.terms() if any(m)) for i, k in enumerate(keep, 1)},
        {f"{name} {side}": 1 - sign * g for name, g in bounded for side, sign in sides},
        (Piece("lifted", 0, {}, drift, gains),),
        tuple(range(len(z))),
    )


def represent(model: Model, method: str, sectors: int = 16) -> PolynomialSystem:
    return lift(model, keep_angles=method.startswith("pw"))

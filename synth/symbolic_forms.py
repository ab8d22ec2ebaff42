"""A certificate's barriers and witness in the user's states and input units, for SymPy and for CasADi."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi
import sympy

from synth.certificate_data import CertificateData
from synth.representations.polynomials import terms
from synth.representations.system import Polynomial, PolynomialSystem
from synth.stopping.region import Arithmetic, Region
from synth.to_casadi import to_casadi

# The index of a barrier, and a condition. The witness of the first branch whose condition holds steers.
_Branch = tuple[int, sympy.Basic]


@dataclass(frozen=True)
class SympyForm:
    """Expressions in `states`, which mean nothing outside the model's domain."""

    states: tuple[sympy.Symbol, ...]
    barrier: sympy.Expr  # >= 0 on the certified set: the least of `barriers`, with any alternatives as their greatest
    barriers: tuple[sympy.Expr, ...]  # each is smooth, except in a stopping certificate
    witness: tuple[sympy.Expr, ...]  # one for each input


@dataclass(frozen=True)
class CasadiForm:
    """The same as functions of the state vector `x`. Each returns one column."""

    barrier: casadi.Function
    barriers: casadi.Function
    witness: casadi.Function


def sympy_form(certificate: CertificateData) -> SympyForm:
    system = certificate.system
    z = _coordinates(system)
    if certificate.stopping:
        return _stopping_form(Region(certificate), z)
    barriers = tuple(_expression(barrier.polynomial, z) for barrier in certificate.barriers)
    branches = _bank_branches(certificate, barriers) if certificate.is_bank else _joint_branches(certificate, barriers)
    greatest = [_extreme(sympy.Max, barriers[: certificate.alternatives])] if certificate.alternatives else []

    def witness(index: int) -> sympy.Expr:
        u, scaled = system.inputs[index], {i: certificate.barriers[i].witness[index] for i, _ in branches}
        values = {i: u.center + u.scale * _expression(w, z) for i, w in scaled.items()}
        if len(values) == 1:
            return values[branches[0][0]]
        return sympy.Piecewise(*((values[i], condition) for i, condition in branches), evaluate=False)

    return SympyForm(
        states=tuple(x.symbol for x in system.model.states),
        barrier=_extreme(sympy.Min, [*greatest, *barriers[certificate.alternatives :]]),
        barriers=barriers,
        witness=tuple(map(witness, range(len(system.inputs)))),
    )


def _stopping_form(region: Region, z: Sequence[sympy.Expr]) -> SympyForm:
    """One barrier for each ball and fence of the model, and for each limit of a speed that sums several states."""
    states, system = [x.symbol for x in region.model.states], region.layout.vehicle.system
    arithmetic = Arithmetic(lambda number: sympy.Float(float(number)), lambda *values: _extreme(sympy.Max, values))
    barriers = region.margins(states, {index: z[index] for index in region.coordinates}, arithmetic)
    barriers += [_expression(system.walls[e], z) for e in region.layout.limits if e not in region.layout.kept_edges]
    least = _extreme(sympy.Min, barriers) if barriers else sympy.oo
    return SympyForm(tuple(states), least, tuple(barriers), tuple(region.backup(states, arithmetic)))


def casadi_form(form: SympyForm) -> CasadiForm:
    x = casadi.SX.sym("x", len(form.states))
    symbols = dict(zip(form.states, casadi.vertsplit(x), strict=True))

    def function(name: str, result: str, expressions: Sequence[sympy.Expr]) -> casadi.Function:
        column = casadi.densify(casadi.vertcat(*(to_casadi(expression, symbols) for expression in expressions)))
        return casadi.Function(name, [x], [column], ["x"], [result], {"cse": True})

    return CasadiForm(
        barrier=function("barrier", "B", [form.barrier]),
        barriers=function("barriers", "B", form.barriers),
        witness=function("witness", "u", form.witness),
    )


def _coordinates(system: PolynomialSystem) -> list[sympy.Expr]:
    scaled = []
    for index, coordinate in enumerate(system.coordinates):
        value = coordinate.expression
        if index in system.seams:  # SymPy can differentiate this way to wrap an angle, unlike `floor` and `Mod`
            (angle,) = value.free_symbols
            value = value.subs(angle, sympy.atan2(sympy.sin(angle), sympy.cos(angle)))
        scaled.append((value - coordinate.center) / coordinate.scale)
    return scaled


def _expression(polynomial: Polynomial, z: Sequence[sympy.Expr]) -> sympy.Expr:
    """It stays a polynomial in the scaled coordinates, as multiplying it out would lose digits."""
    products = [
        sympy.Mul(float(coefficient), *(base**power for base, power in zip(z, powers, strict=False)))
        for powers, coefficient in terms(polynomial)
        if not any(powers[len(z) :])  # the ring's further variables are far below rounding
    ]
    return sympy.Add(*products)


def _extreme(kind: type[sympy.Expr], values: Sequence[sympy.Expr]) -> sympy.Expr:
    """Left alone, SymPy would spend minutes on trying to order the values."""
    return values[0] if len(values) == 1 else kind(*values, evaluate=False)


def _greatest(scores: dict[int, sympy.Expr], at_least: int | None = None) -> list[_Branch]:
    """Branches that choose the first of the greatest scores, unless it is below `at_least`."""
    branches, floor = [], [] if at_least is None else [sympy.Integer(at_least)]
    for index, score in scores.items():
        rivals = [*floor, *(rival for later, rival in scores.items() if later > index)]
        wins = sympy.Ge(score, _extreme(sympy.Max, rivals), evaluate=False) if rivals else sympy.true
        branches.append((index, wins))
    return branches


def _joint_branches(certificate: CertificateData, values: Sequence[sympy.Expr]) -> list[_Branch]:
    """The greatest alternative steers, or else the least of the barriers that have a witness."""
    sign = 1 if certificate.alternatives else -1
    return _greatest({i: sign * values[i] for i, barrier in enumerate(certificate.barriers) if barrier.witness})


def _bank_branches(bank: CertificateData, values: Sequence[sympy.Expr]) -> list[_Branch]:
    """A control is proved only until a barrier of an earlier level takes over, so the earliest level that holds steers.

    Outside the certified set, the greatest barrier does.
    """
    branches = []
    for level in sorted({barrier.level for barrier in bank.barriers}):
        members = {index: values[index] for index, barrier in enumerate(bank.barriers) if barrier.level == level}
        branches += _greatest(members, at_least=0)
    return branches + _greatest(dict(enumerate(values)))

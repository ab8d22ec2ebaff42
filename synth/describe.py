"""A polynomial system in words, for `synth show`."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from fractions import Fraction

from synth.model.tolerances import tolerances_in_words
from synth.representations.polynomials import terms, variables
from synth.representations.system import Coordinate, Piece, Polynomial, PolynomialSystem

_WIDTH = 116
_MAX_TERMS = 40


def describe(system: PolynomialSystem) -> str:
    """The coordinates, dynamics and constraints, with numbers rounded for reading."""
    model, active = system.model, set(system.active)
    idle = set(range(len(system.coordinates))) - active
    names = [f"z{index}" for index in range(len(system.coordinates))]
    inputs = [f"w{index}" for index in range(len(system.inputs))]

    def relations(named: Iterable[tuple[str, Polynomial]], relation: str) -> list[str]:
        return [f"{name}{_polynomial(p, names)} {relation} 0" for name, p in named if variables(p).isdisjoint(idle)]

    first = system.pieces[0]
    sectors = len({piece.sector for piece in system.pieces})
    scope = f", first of {len(system.pieces)} pieces in {sectors} sector(s): {first.name}"
    sections = {
        "Allowed for": tolerances_in_words(model),
        "Coordinates, each in [-1, 1]": [
            f"{name} = {_scaled(z)}" + ("" if index in active else "   (not used in synthesis)")
            for index, (name, z) in enumerate(zip(names, system.coordinates, strict=True))
        ],
        "Inputs, each in [-1, 1]": [f"{name} = {_scaled(u)}" for name, u in zip(inputs, system.inputs, strict=True)],
        "Further input limits": [
            f"{_sum(zip(limit.row, inputs, strict=True))} <= {float(limit.bound):.6g}"
            for limit in system.input_limits[2 * len(inputs) :]
        ],
        "Input limits that depend on the state": [limit.text for limit in model.varying_rows],
        "The same, tightened to last for a hold": [
            f"{_weighted(limit.row, inputs, names)} <= {_polynomial(limit.bound, names)}"
            for limit in system.varying_limits
        ],
        "Disturbances": [f"{d.name} in [{d.bounds[0]:.6g}, {d.bounds[1]:.6g}]" for d in model.external_disturbances],
        "Terms that are not smooth, in the domain, for some errors in [-1, 1]": list(map(str, model.enclosures)),
        f"Dynamics{scope if len(system.pieces) > 1 else ''}": [
            *relations((("where ", g) for g in first.region.values()), ">="),
            *(f"{names[row]}' = {_rate(first, row, names, inputs)}" for row in system.active),
        ],
        "Equalities": relations((("", h) for h in system.equalities), "="),
        "Domain": relations(((f"{name}: ", g) for name, g in system.domain.items()), ">="),
        "Safe set": [
            f"{text}, as " + " or ".join(f"{_polynomial(margin, names)} >= 0" for margin in clause)
            for text, clause in zip(model.keep_text, system.constraints.values(), strict=True)
        ],
    }
    description = " ".join("".join(c if c.isprintable() else " " for c in model.description).split())
    lines = [f"{model.name}: {description}" if description else model.name]
    lines.append(f"Sample time {float(model.sample_time):.6g}, gamma {float(model.gamma):.6g}")
    for title, entries in sections.items():
        if entries:
            lines += ["", title]
            lines += [textwrap.fill(e, _WIDTH, initial_indent="  ", subsequent_indent=" " * 8) for e in entries]
    return "\n".join(lines)


def _scaled(coordinate: Coordinate) -> str:
    shifted = _sum([(Fraction(1), coordinate.name), (-coordinate.center, "")])
    if coordinate.scale == 1:
        return shifted
    return f"{f'({shifted})' if coordinate.center else shifted} / {float(coordinate.scale):.6g}"


def _sum(entries: Iterable[tuple[Fraction, str]]) -> str:
    words = []
    for value, monomial in entries:
        if value:
            number = "" if abs(value) == 1 and monomial else f"{float(abs(value)):.6g}"
            words.append(f"{'-' if value < 0 else '+'} {number} {monomial}")
    if len(words) > _MAX_TERMS:
        words[_MAX_TERMS:] = [f"+ ({len(words) - _MAX_TERMS} more terms)"]
    text = " ".join(" ".join(words).split())
    return ("-" if text[:1] == "-" else "") + text[2:] or "0"


def _monomials(polynomial: Polynomial, names: Sequence[str]) -> list[tuple[Fraction, str]]:
    """Lowest degree first, and without the ring's constants, which only a proof needs."""
    plain = [(powers, value) for powers, value in terms(polynomial) if not any(powers[len(names) :])]
    return [
        (value, " ".join(name if n == 1 else f"{name}^{n}" for name, n in zip(names, powers, strict=False) if n))
        for powers, value in sorted(plain, key=lambda term: sum(term[0]))
    ]


def _polynomial(polynomial: Polynomial, names: Sequence[str]) -> str:
    return _sum(_monomials(polynomial, names))


def _rate(piece: Piece, row: int, names: Sequence[str], inputs: Sequence[str]) -> str:
    return _weighted((piece.drift[row], *piece.gains[row]), ("", *inputs), names)


def _weighted(weights: Sequence[Polynomial], inputs: Sequence[str], names: Sequence[str]) -> str:
    parts = zip(weights, inputs, strict=True)
    return _sum((value, f"{monomial} {w}".strip()) for p, w in parts for value, monomial in _monomials(p, names))

"""`proof.json` and `check.py`. docs/proofs.md has the format."""

import ast
import json
from collections.abc import Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

from flint import fmpq

from synth.certificate_data import CertificateData
from synth.errors import InputError
from synth.files import check_writable, write_atomically
from synth.proof.conditions import UNIT, exact
from synth.proof.edges import steered_edges
from synth.proof.obligations import obligations
from synth.proof.standstill import creep_on, stands_still_on
from synth.proof.tube import noise_sources
from synth.proof.vertices import input_vertices
from synth.representations import lift
from synth.representations.system import Polynomial, PolynomialSystem
from synth.standalone.core import decode, key_of
from synth.stopping.layout import layout_of

PROOF_FORMAT = 1
_OPENING = 24  # characters, by which a file is known to be ours
_OWN_IMPORT = "synth.standalone.core"


def encoded(value: Any) -> Any:
    if isinstance(value, Polynomial):
        return {"terms": [[list(map(int, exponents)), str(c)] for exponents, c in value.terms()]}
    if isinstance(value, Fraction | fmpq):
        return str(value)
    raise TypeError(f"a proof cannot hold a {type(value).__name__}")


def _motion(system: PolynomialSystem) -> dict[str, Any]:
    pieces = [
        {"sector": p.sector, "region": list(p.region.values()), "fields": [p.drift, *zip(*p.gains, strict=True)]}
        for p in system.pieces
    ]
    return {
        "active": system.active,
        "walls": dict(system.walls),
        "constraints": dict(system.constraints),
        "pieces": pieces,
    }


def _system(system: PolynomialSystem) -> dict[str, Any]:
    model, number = system.model, system.ring.constant
    faces = [([number(exact(a)) for a in f.row], number(exact(f.bound))) for f in system.input_limits]
    faces += [(list(limit.row), limit.bound) for limit in system.varying_limits]
    variables = (*system.coordinates, *system.constants, *system.inputs)
    return {
        "variables": [f"({z.expression} - ({z.center})) / ({z.scale})" for z in variables],
        **_motion(system),
        "domain": list(system.domain.values()),
        "equalities": system.equalities,
        "faces": [{"row": row, "bound": bound} for row, bound in faces],
        "vertices": input_vertices(system),
        "hold": model.longest_hold,
        "delay": model.delay,
    }


def _of_barriers(certificate: CertificateData) -> dict[str, Any]:
    system, guarantees = certificate.system, certificate.guarantees
    hold = guarantees.longest_sample_time and guarantees.longest_sample_time + system.model.jitter
    still = [] if hold else [edge for edge in steered_edges(certificate) if stands_still_on(system, edge)]
    keys = ("polynomial", "witness", "rates", "extras", "guards", "level", "is_alternative")
    return {
        "claims": {
            "is_bank": certificate.is_bank,
            "closed": guarantees.closed,
            "kept_edges": guarantees.kept_edges,
            "hold": hold,
            "rate_bound": certificate.rate_bound,
            "standstill": (still[0], creep_on(system, still[0], certificate.rate_bound)) if still else None,
        },
        "barriers": [{key: getattr(barrier, key) for key in keys} for barrier in certificate.barriers],
        "system": _system(system)
        | {
            "gamma": system.model.gamma,
            "seams": system.seams,
            "errors": list(noise_sources(system).items()),
            "zero_input": [-u.center / u.scale for u in system.inputs],
            "lifted": _motion(lift(system.model)),
        },
    }


def _of_stopping(certificate: CertificateData) -> dict[str, Any]:
    assert certificate.stopping
    layout, backup, bounds = layout_of(certificate), certificate.stopping.backup, certificate.stopping.bounds
    vehicle, obstacles = layout.vehicle, certificate.model.obstacles
    ranges = [
        {"slot": slot, "low": speed.low, "high": speed.high, "error": vehicle.speed_error(index) - speed.lean}
        | {"edges": [sign * vehicle.edge((index, sign)) for sign in (-1, 1)]}
        for index, (speed, slot) in enumerate(zip(backup.speeds, vehicle.slots, strict=True))
    ]
    travels = [
        {"name": f"({travel.name})", "function": travel.function, "shifts": travel.shifts}
        | {"clock": [slot for slot in vehicle.slots if slot in travel.cone and travel.is_clock]}
        for travel in layout.travels
    ]
    return {
        "claims": {"passive": layout.passive},
        "barriers": [
            {
                "factors": [bounds[travel.name].factors[side] for side in layout.sides_of(travel)],
                "creep": bounds[travel.name].creep,
                "sensitivities": [bounds[travel.name].sensitivities[index] for index in layout.late_speeds(travel)],
            }
            for travel in layout.travels
        ],
        "resting_input": backup.resting_input,
        "speeds": [
            {"rest": s.rest, "lean": s.lean, "brakes": [{"sign": k, **vars(brake)} for k, brake in s.brakes.items()]}
            for s in backup.speeds
        ],
        "system": _system(vehicle.system)
        | {
            "speeds": ranges,
            "travels": travels,
            "limits": [vehicle.system.walls[edge] for edge in layout.limits if edge not in layout.fenced_limits],
            "has_fenced_limits": bool(layout.fenced_limits),
            "obstacles_move": bool(obstacles and obstacles.speed),
        },
    }


def _multipliers(certificate: CertificateData) -> dict[str, Any]:
    """Filed by the polynomial that they prove positive, so that the checker needs none of our names."""
    system = certificate.system
    inequalities: dict[str, tuple[int, Polynomial]] = {}
    bases: dict[bytes, tuple[int, Sequence[Any]]] = {}
    lemmas: dict[str, list[Any]] = {}
    for condition in obligations(certificate):
        squares = []
        for name, square in certificate.proof.get(condition.name, {}).items():
            g = system.ring.constant(1) if name == UNIT else condition.region[name]
            inequality, _ = inequalities.setdefault(str(g), (len(inequalities), g))
            basis, _ = bases.setdefault(square.monomials.tobytes(), (len(bases), square.monomials.tolist()))
            rows = [row[: place + 1] for place, row in enumerate(square.factor.tolist())]
            squares.append([inequality, basis, square.shift, rows])
        lemmas.setdefault(key_of(decode(encoded(system.reduce(condition.polynomial)))), []).append(squares)
    tables: Mapping[str, Mapping[Any, tuple[int, Any]]] = {"inequalities": inequalities, "bases": bases}
    return {title: [entry for _, entry in table.values()] for title, table in tables.items()} | {"lemmas": lemmas}


def proof_text(certificate: CertificateData) -> str:
    """One line for each key."""
    parts = (_of_stopping if certificate.stopping else _of_barriers)(certificate) | _multipliers(certificate)
    parts = {"format": PROOF_FORMAT, "model": json.dumps(certificate.model.tables), **parts}
    lines = (f'"{key}": {json.dumps(part, default=encoded, separators=(",", ":"))}' for key, part in parts.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def checker_text(is_stopping: bool) -> str:
    """The core imports all that either kind needs of the standard library."""
    kind = "stopping" if is_stopping else "barriers"
    core, own = (Path(__file__).with_name(f"{name}.py").read_text(encoding="utf-8") for name in ("core", kind))
    last = next(n.end_lineno for n in ast.parse(own).body if isinstance(n, ast.ImportFrom) and n.module == _OWN_IMPORT)
    return f'{core}\n{"".join(own.splitlines(True)[last:])}\n\nif __name__ == "__main__":\n    main({kind.title()})\n'


def export_proof(certificate: CertificateData, folder: Path) -> list[Path]:
    """It replaces an earlier proof and its checker, and no other file of those names."""
    files = {
        folder / "check.py": checker_text(bool(certificate.stopping)),
        folder / "proof.json": proof_text(certificate),
    }
    for path, text in files.items():
        check_writable(path)
        if path.exists() and not _starts_as(path, text):
            raise InputError(f"{path} exists, and is not from `synth proof`. Move it, or choose another --out.")
    for path, text in files.items():
        write_atomically(path, text)
    return list(files)


def _starts_as(path: Path, text: str) -> bool:
    opening = text.replace("\n", "")[:_OPENING].encode()
    try:
        with path.open("rb") as file:
            return file.read(2 * _OPENING).replace(b"\r", b"").replace(b"\n", b"").startswith(opening)
    except OSError:
        return False

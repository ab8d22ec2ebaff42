"""The stored form of a backup and of its bounds, each beside its inverse."""

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from synth.model import Model
from synth.representations.system import PolynomialSystem
from synth.stopping.data import Backup, Bound, Brake, Side, Speed, Stopping
from synth.storage.encoding import decode_fraction, decode_polynomial, encode_polynomial, typed

_SIGNS = {"negative": -1, "positive": 1}
_SIGN_NAMES = {sign: name for name, sign in _SIGNS.items()}


def encode_stopping(stopping: Stopping, model: Model) -> dict[str, Any]:
    def speed(speed: Speed) -> dict[str, Any]:
        return {
            "replaces": model.states[speed.state].name,
            "weights": list(map(str, speed.weights)),
            "range": [str(speed.low), str(speed.high)],
            "rest": str(speed.rest),
            **({"lean": str(speed.lean)} if speed.lean else {}),
            "brakes": {
                _SIGN_NAMES[sign]: {"change": list(map(str, brake.change)), "knee": str(brake.knee)}
                for sign, brake in speed.brakes.items()
            },
        }

    def bound(bound: Bound) -> dict[str, Any]:
        factors = {f"{index} {_SIGN_NAMES[sign]}": encode_polynomial(g) for (index, sign), g in bound.factors.items()}
        late = {str(index): str(value) for index, value in bound.sensitivities.items()}
        return {"creep": str(bound.creep), **({"sensitivities": late} if late else {}), **factors}

    return {
        "resting_input": list(map(str, stopping.backup.resting_input)),
        "speeds": list(map(speed, stopping.backup.speeds)),
        "bounds": {name: bound(entry) for name, entry in stopping.bounds.items()},
    }


def _fractions(texts: Any) -> tuple[Fraction, ...]:
    return tuple(map(decode_fraction, typed(texts, list)))


def _sign(name: str) -> int:
    if name not in _SIGNS:
        raise ValueError(f"{name[:40]!r} is not a sign")
    return _SIGNS[name]


def _speed(key: str) -> int:
    """One spelling for each, so that no entry can hide another."""
    if not re.fullmatch("[0-9]", key):
        raise ValueError(f"{key[:40]!r} is not a speed's number")
    return int(key)


def _side(key: str) -> Side:
    index, _, sign = key.partition(" ")
    return _speed(index), _sign(sign)


def decode_backup(stored: Mapping[str, Any], model: Model) -> Backup:
    def speed(entry: Mapping[str, Any]) -> Speed:
        names, ends = [x.name for x in model.states], _fractions(entry["range"])
        if entry["replaces"] not in names or len(ends) != 2:
            raise ValueError("a speed does not name a state and the two ends of a range")
        state, (low, high) = names.index(entry["replaces"]), ends
        brakes = {
            _sign(name): Brake(_fractions(brake["change"]), decode_fraction(brake["knee"]))
            for name, brake in typed(entry["brakes"], dict).items()
        }
        rest, lean = decode_fraction(entry["rest"]), decode_fraction(entry.get("lean", "0"))
        return Speed(state, _fractions(entry["weights"]), low, high, brakes, rest, lean)

    return Backup(_fractions(stored["resting_input"]), tuple(map(speed, typed(stored["speeds"], list))))


def decode_bounds(stored: Mapping[str, Any], system: PolynomialSystem) -> dict[str, Bound]:
    def bound(entry: Mapping[str, Any]) -> Bound:
        sides = (key for key in entry if key not in ("creep", "sensitivities"))
        factors = {_side(key): decode_polynomial(typed(entry[key], dict), system) for key in sides}
        late = {_speed(key): decode_fraction(text) for key, text in typed(entry.get("sensitivities", {}), dict).items()}
        return Bound(factors, decode_fraction(entry["creep"]), late)

    return {name: bound(typed(entry, dict)) for name, entry in typed(stored["bounds"], dict).items()}

"""The stored form of a backup and of its bounds, each beside its inverse."""

from collections.abc import Mapping
from typing import Any

from synth.model import Model
from synth.representations.system import PolynomialSystem
from synth.stopping.data import Backup, Bound, Brake, Speed, Stopping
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
            "brakes": {
                _SIGN_NAMES[sign]: {"change": list(map(str, brake.change)), "knee": str(brake.knee)}
                for sign, brake in speed.brakes.items()
            },
        }

    def bound(bound: Bound) -> dict[str, Any]:
        factors = {f"{index} {_SIGN_NAMES[sign]}": encode_polynomial(g) for (index, sign), g in bound.factors.items()}
        return {"creep": str(bound.creep), **factors}

    return {
        "resting_input": list(map(str, stopping.backup.resting_input)),
        "speeds": list(map(speed, stopping.backup.speeds)),
        "bounds": {name: bound(entry) for name, entry in stopping.bounds.items()},
    }


def _fractions(texts: Any) -> tuple[Any, ...]:
    return tuple(map(decode_fraction, typed(texts, list)))


def decode_backup(stored: Mapping[str, Any], model: Model) -> Backup:
    def speed(entry: Mapping[str, Any]) -> Speed:
        state, (low, high) = [x.name for x in model.states].index(entry["replaces"]), _fractions(entry["range"])
        brakes = {
            _SIGNS[name]: Brake(_fractions(brake["change"]), decode_fraction(brake["knee"]))
            for name, brake in entry["brakes"].items()
        }
        return Speed(state, _fractions(entry["weights"]), low, high, brakes, decode_fraction(entry["rest"]))

    return Backup(_fractions(stored["resting_input"]), tuple(map(speed, typed(stored["speeds"], list))))


def decode_bounds(stored: Mapping[str, Any], system: PolynomialSystem) -> dict[str, Bound]:
    def bound(entry: Mapping[str, Any]) -> Bound:
        sides = {key: key.split(" ") for key in entry if key != "creep"}
        factors = {
            (int(index), _SIGNS[sign]): decode_polynomial(entry[key], system) for key, (index, sign) in sides.items()
        }
        return Bound(factors, decode_fraction(entry["creep"]))

    return {name: bound(entry) for name, entry in stored["bounds"].items()}

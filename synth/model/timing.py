"""The [filter] table: the sample time, how late an input may be, and the rate at which the barrier may decay."""

from collections.abc import Mapping
from fractions import Fraction

import sympy

from synth.errors import InputError
from synth.model.declarations import read_constant, read_size
from synth.model.keys import check_keys, quote
from synth.model.parser import parse_formula, parse_period
from synth.model.plant import Plant
from synth.model.synonyms import RATES
from synth.model.units import TIMES, Quantity

MOST_SAMPLES_LATE = 100  # a sweep keeps so many inputs in flight
_SMALLEST = sympy.Rational(1, 10**100)  # the reciprocal of the largest number in a model
_DEFAULT_DECAY = Fraction(999, 1000)  # of the barrier in one sample: nearly all, so the filter acts as late as it can
_REMEDIES = {
    **dict.fromkeys(
        RATES, 'For 50 samples a second, write sample_time = "50 Hz". A bare sample_time is the time between samples.'
    ),
    "sample_time_ms": 'For 20 milliseconds, write sample_time = "20 ms". A bare number is in the unit of the dynamics.',
    **dict.fromkeys(("latency", "lag", "dead_time"), "The longest time from measuring x until u acts is `delay`."),
}


def read_timing(model: Plant) -> tuple[Fraction, Fraction, Fraction]:
    """The sample time, the jitter and the delay."""
    keys = ("sample_time", "jitter", "delay", "gamma")
    table = check_keys(model.tables["filter"], f"{model.source}: [filter]", keys, ["sample_time"], _REMEDIES)
    sample_time = _read_sample_time(model, table)
    jitter, delay = (
        read_lateness(model, table.get(key, 0), model.where("filter", key), sample_time) for key in keys[1:3]
    )
    return sample_time, jitter, delay


def read_gamma(model: Plant) -> Fraction:
    if "gamma" not in model.tables["filter"]:
        return _DEFAULT_DECAY / model.latency
    where = model.where("filter", "gamma")
    gamma = _positive(read_constant(model.tables["filter"]["gamma"], model.constants, where), where)
    if gamma * model.latency > 1:
        span = "sample_time" if model.latency == model.sample_time else "(sample_time + jitter + delay)"
        raise InputError(
            f"{where}: {float(gamma):g} is above 1/{span} = {float(1 / model.latency):g}, where the barrier could "
            "cross zero between samples. Lower it."
        )
    return gamma


def read_lateness(model: Plant, value: object, where: str, sample_time: Fraction) -> Fraction:
    tree = parse_formula(value, model.constants, where).tree
    if isinstance(tree, Quantity) and tree.unit not in TIMES:
        raise InputError(f"{where}: {tree.unit} is not a unit of time. Write s or ms.")
    time = read_size(value, model.constants, where)
    if time > MOST_SAMPLES_LATE * sample_time:
        raise InputError(
            f"{where}: {quote(value)} is past the limit of {MOST_SAMPLES_LATE} sample times. A bare number is in the "
            'unit of the dynamics: for milliseconds, write "30 ms".'
        )
    return time


def _read_sample_time(model: Plant, table: Mapping[str, object]) -> Fraction:
    where = model.where("filter", "sample_time")
    period = parse_period(table["sample_time"], model.constants, where)
    if isinstance(period.tree, Quantity) and period.tree.unit not in TIMES:
        raise InputError(f"{where}: {period.tree.unit} is not a unit of time. Write s, ms or Hz.")
    return _positive(period.value(model.constants), where)


def _positive(number: sympy.Expr, where: str) -> Fraction:
    if not number.is_Rational or number < _SMALLEST:
        raise InputError(f"{where} must be a positive decimal or fraction, not {number}.")
    return Fraction(number.p, number.q)

"""The [filter] table: the sample time, and the rate at which the barrier may decay."""

from collections.abc import Mapping
from fractions import Fraction

import sympy

from synth.errors import InputError
from synth.model.declarations import read_constant
from synth.model.keys import check_keys
from synth.model.parser import parse_period
from synth.model.plant import Plant
from synth.model.synonyms import RATES
from synth.model.units import TIMES, Quantity

_SMALLEST = sympy.Rational(1, 10**100)  # the reciprocal of the largest number in a model
_DEFAULT_DECAY = Fraction(999, 1000)  # of the barrier in one sample: nearly all, so the filter acts as late as it can
_REMEDIES = dict.fromkeys(
    RATES, 'For 50 samples a second, write sample_time = "50 Hz". A bare sample_time is the time between samples.'
) | {
    "sample_time_ms": 'For 20 milliseconds, write sample_time = "20 ms". A bare number is in the unit of the dynamics.'
}


def read_timing(model: Plant) -> tuple[Fraction, Fraction]:
    """The sample time and gamma."""
    keys = ("sample_time", "gamma")
    table = check_keys(model.tables["filter"], f"{model.source}: [filter]", keys, ["sample_time"], _REMEDIES)
    sample_time = _read_sample_time(model, table)
    if "gamma" not in table:
        return sample_time, _DEFAULT_DECAY / sample_time
    where = model.where("filter", "gamma")
    gamma = _positive(read_constant(table["gamma"], model.constants, where), where)
    if gamma * sample_time > 1:
        raise InputError(
            f"{where}: {float(gamma):g} is above 1/sample_time = {float(1 / sample_time):g}, where the barrier could "
            "cross zero between samples. Lower it."
        )
    return sample_time, gamma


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

"""The optional [estimation] table."""

from fractions import Fraction

from synth.errors import InputError
from synth.model.declarations import read_size
from synth.model.keys import check_keys, quote
from synth.model.plant import Plant
from synth.model.variable import Variable


def read_estimation(model: Plant) -> tuple[Fraction, ...]:
    """The largest error of each state's estimate."""
    names = [x.name for x in model.states]
    table = check_keys(model.tables.get("estimation", {}), f"{model.source}: [estimation]", names)
    return tuple(_read_error(model, x, table.get(x.name, 0)) for x in model.states)


def _read_error(model: Plant, state: Variable, value: object) -> Fraction:
    where = model.where("estimation", state.name)
    if isinstance(value, list | tuple):
        raise InputError(f"{where}: expected one number, not {quote(value)}. Give the largest error either way.")
    error = read_size(value, model.constants, where)
    if not state.is_free and 2 * error >= state.bounds[1] - state.bounds[0]:
        raise InputError(
            f"{where}: with an error of {quote(value)}, an estimate says nothing about where {state.name} is in its "
            "range. Give the error in the state's own unit, below half of that range."
        )
    if error and any(equality.has(state.symbol) for equality in model.equalities):
        raise InputError(
            f"{where}: an equality ties {state.name} to other states, and the proof covers no estimate off it. Declare "
            'a heading as an "angle", or leave room for this error in `keep`.'
        )
    return error

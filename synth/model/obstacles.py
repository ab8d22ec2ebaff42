"""The optional [obstacles] and [backup] tables."""

import sympy

from synth.errors import InputError
from synth.model.declarations import read_size
from synth.model.keys import check_keys, quote, suggestion
from synth.model.plant import Obstacles, Plant
from synth.model.terms import split
from synth.model.timing import read_lateness

_LISTED = "Obstacles are given with each call of the filter. Fixed ones go under [safety], in `keep`."
_REMEDIES = dict.fromkeys(("balls", "segments", "walls", "centers", "circles", "disks", "keep"), _LISTED) | {
    "radius": "The robot's own radius is robot_radius. Each obstacle's radius is given with it, at run time."
}


def read_obstacles(model: Plant) -> Obstacles | None:
    if "obstacles" not in model.tables:
        return None
    sizes = ("robot_radius", "speed", "range_error")
    where = f"{model.source}: [obstacles]"
    table = check_keys(model.tables["obstacles"], where, ("position", *sizes, "age"), ["position"], _REMEDIES)
    radius, speed, error = (read_size(table.get(key, 0), model.constants, f"{where} {key}") for key in sizes)
    age = read_lateness(model, table.get("age", 0), f"{where} age", model.sample_time)
    return Obstacles(_read_position(model, table["position"], f"{where} position"), radius, speed, age, error)


def _read_position(model: Plant, names: object, where: str) -> tuple[int, ...]:
    states = [x.name for x in model.states]
    if not isinstance(names, list | tuple) or len(names) not in (2, 3):
        raise InputError(f'{where} must list two or three states, as in ["x", "y"], not {quote(names)}.')
    for name in names:
        if name not in states:
            hint = suggestion(str(name), states)
            raise InputError(f"{where}: {quote(name)} is not a state.{hint} Choose from: {', '.join(states)}.")
        x = model.states[states.index(name)]
        if names.count(name) > 1:
            raise InputError(f"{where}: {name} is listed twice. List each axis once.")
        if x.is_angle:
            raise InputError(f'{where}: {name} is an angle. List the states that place the robot, as in ["x", "y"].')
        if any(rate.has(x.symbol) for rate in model.true_dynamics):
            raise InputError(
                f"{where}: the dynamics depend on {name}, so the robot does not move alike everywhere. Cover that "
                "dependence with a term from [disturbances]."
            )
    return tuple(map(states.index, names))


def read_backup(model: Plant) -> tuple[sympy.Expr, ...]:
    if "backup" not in model.tables:
        return ()
    names = [u.name for u in model.inputs]
    table = check_keys(model.tables["backup"], f"{model.source}: [backup]", names, names)
    bounded = {x.symbol for x in model.states if x.is_bounded}
    laws = []
    for name in names:
        where = model.where("backup", name)
        laws.append(model.parse(table[name], where))
        parts = split(laws[-1], {x.symbol for x in model.states}, where)
        if not all((key == 1 or key in bounded) and factor.is_Rational for key, factor in parts.items()):
            raise InputError(
                f"{where}: {quote(table[name])} is not a constant plus decimal multiples of bounded states. Write a "
                f'linear feedback such as "-10*v". It is saturated at the limits of {name}.'
            )
    return tuple(laws)

"""The optional [controller] and [scenario] tables, which describe a closed-loop task."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import sympy

from synth.errors import InputError
from synth.model.declarations import is_usable_name, read_constant, read_variable
from synth.model.functions import CONTROLLER
from synth.model.keys import check_keys, misspelling, quote
from synth.model.lookup import Names, barring
from synth.model.parser import parse_expression, parse_inequalities
from synth.model.plant import Plant
from synth.model.tables import text_list
from synth.model.unit_checks import UnitLedger
from synth.model.variable import Variable
from synth.model.world import World, dimension_of, read_world

MAX_LINES = 200
MAX_RUNS = 10**12
MAX_HOLDS = 10**9
MAX_FLEET = 100
MAX_STEPS_A_HOLD = 1000
_STEPS_A_HOLD = 5  # by default: enough to look between the samples, where a constraint may be broken
_STEP_TOLERANCE = 1e-9  # relative; it lets a rounded decimal such as 0.003333333333 divide the sample time
TIME = sympy.Dummy("time", real=True)

_KEYS = ("runs", "duration", "step", "position", "clearance", "reached", "start", "goal", "world", "fleet", "detour")


@dataclass(frozen=True)
class Recipe:
    """Values that are computed line by line. A line may use the ranges and the lines before it."""

    lines: Mapping[sympy.Symbol, sympy.Expr]
    results: tuple[sympy.Symbol, ...]
    ranges: tuple[Variable, ...] = ()  # each run takes its own value from these


@dataclass(frozen=True)
class Scenario:
    """Every part is optional. Expressions are over the states, the goal's results and `TIME`."""

    controller: Recipe | None
    start: Recipe | None
    goal: Recipe | None  # over the starting state
    position: tuple[sympy.Expr, ...]
    clearance: sympy.Expr | None
    reached: tuple[sympy.Expr, ...]  # each is >= 0 at the goal
    runs: int | None
    duration: float | None
    steps_a_hold: int
    world: World | None
    fleet: int
    detour: bool


@lru_cache(maxsize=16)
def read_scenario(model: Plant) -> Scenario:
    where = f"{model.source}: [scenario]"
    table = check_keys(model.tables.get("scenario", {}), where, _KEYS)
    start = goal = controller = clearance = None
    if "start" in table:
        start = _read_recipe(model, table["start"], "scenario.start", model.scope(model.parameters), model.states)
    if "goal" in table:
        goal = _read_recipe(model, table["goal"], "scenario.goal", model.scope(model.names), ())
    of_state = model.scope(model.names)
    names = {"time": TIME, **of_state} | {symbol.name: symbol for symbol in (goal.results if goal else ())}
    if "controller" in model.tables:
        controller = _read_recipe(model, model.tables["controller"], "controller", names, model.inputs)
    if "clearance" in table:
        clearance = parse_expression(table["clearance"], of_state, f"{where} clearance", CONTROLLER)
    position = table.get("position", [])
    if not isinstance(position, list) or len(position) > len(model.states):
        raise InputError(f'{where} position must list at most one expression for each state, as in ["px", "py"].')
    if goal and len(goal.results) != len(position):
        raise InputError(
            f"{where}: the goal has {len(goal.results)} line(s) and position has {len(position)}. Give the goal one "
            'line for each entry of position, as in position = ["px", "py"].'
        )
    runs = table.get("runs")
    if runs is not None and (type(runs) is not int or not 1 <= runs <= MAX_RUNS):
        raise InputError(f"{where} runs must be a whole number from 1 to {MAX_RUNS:,}, not {quote(runs)}.")
    scenario = Scenario(
        controller=controller,
        start=start,
        goal=goal,
        position=tuple(parse_expression(text, of_state, f"{where} position", CONTROLLER) for text in position),
        clearance=clearance,
        reached=tuple(
            margin
            for text in text_list(table.get("reached", []), f"{where} reached", limit=32)
            for margin in parse_inequalities(text, names, f"{where} reached", CONTROLLER)
        ),
        runs=runs,
        duration=_duration(model, table["duration"], f"{where} duration") if "duration" in table else None,
        steps_a_hold=_steps_a_hold(model, table["step"], f"{where} step") if "step" in table else _STEPS_A_HOLD,
        world=read_world(model, table["world"], f"{model.source}: [scenario.world]") if "world" in table else None,
        fleet=read_fleet(model, table.get("fleet", 1), f"{where} fleet"),
        detour=table.get("detour", False),
    )
    check_detour(model, scenario, scenario.detour, f"{where} detour")
    return scenario


def read_fleet(model: Plant, value: object, where: str) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not 1 <= int(value) <= MAX_FLEET:
        raise InputError(f"{where} must be a whole number of robots from 1 to {MAX_FLEET}, not {quote(value)}.")
    if value != 1:
        dimension_of(model, where)
    return int(value)


def aims_at_a_place(model: Plant, scenario: Scenario) -> bool:
    """Whether the goal is a point among the obstacles."""
    axes = model.obstacles.position if model.obstacles else ()
    return bool(scenario.goal) and scenario.position == tuple(model.states[state].symbol for state in axes)


def check_detour(model: Plant, scenario: Scenario, value: object, where: str) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{where} must be true or false, not {quote(value)}.")
    if value and dimension_of(model, where) and not aims_at_a_place(model, scenario):
        raise InputError(
            f"{where}: the steering aid needs a goal among the obstacles. Give [scenario] the same position as "
            "[obstacles], and add a [scenario.goal] table."
        )


def _duration(model: Plant, value: object, where: str) -> float:
    seconds = float(read_constant(value, model.constants, where))
    if not 0 < seconds <= MAX_HOLDS * model.sample_time:
        raise InputError(f"{where} must be positive, and at most {MAX_HOLDS:,} sample times, not {quote(value)}.")
    return seconds


def _steps_a_hold(model: Plant, value: object, where: str) -> int:
    step, hold = float(read_constant(value, model.constants, where)), float(model.sample_time)
    count = round(hold / step) if step > hold / (2 * MAX_STEPS_A_HOLD) else 0
    if not 1 <= count <= MAX_STEPS_A_HOLD or abs(count * step - hold) > _STEP_TOLERANCE * hold:
        raise InputError(
            f"{where}: {quote(value)} must divide the sample time, {hold:g}, into 1 to {MAX_STEPS_A_HOLD} equal "
            f'parts. Write for example step = "{model.sample_time / 5}".'
        )
    return count


def _read_recipe(model: Plant, table: object, title: str, given: Names, wanted: Sequence[Variable]) -> Recipe:
    """The results are the lines named after `wanted`, or all lines if it is empty."""
    place = f"{model.source}: [{title}]"
    if not isinstance(table, Mapping) or not 0 < len(table) <= MAX_LINES:
        raise InputError(f"{place} must be a table of 1 to {MAX_LINES} `name = expression` lines.")
    own = {variable.name for variable in wanted}
    taken = {name for name, value in given.items() if value is not TIME} - own
    names = {**barring(table), **{name: value for name, value in given.items() if name not in own}}
    lines, ranges = {}, []
    for name, value in table.items():
        if not is_usable_name(name):
            raise InputError(f"{place}: {quote(name)} is not a usable name. Use letters, digits and underscores.")
        where, symbol = f"{place} {name}", sympy.Symbol(name)
        if name in taken:
            raise InputError(f"{where}: this name already has a meaning in the model. Rename it.")
        if isinstance(value, list) and title != "controller":
            ranges.append(read_variable(name, value, {**barring(table), **model.constants}, where, UnitLedger()))
        else:
            lines[symbol] = parse_expression(value, names, where, CONTROLLER)
        names[name] = symbol
    for variable in wanted:
        if variable.name not in table:
            near = misspelling(variable.name, set(table) - own)
            raise InputError(f"{place}: {variable.name} has no line.{near} Add one, such as {variable.name} = 0.")
    results = tuple(v.symbol for v in wanted) or tuple(map(sympy.Symbol, table))
    return Recipe(lines, results, tuple(ranges))

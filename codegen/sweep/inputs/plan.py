"""A sweep's options, checked. A run's result follows from the plan, its start and its number alone."""

import math
import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from codegen.sweep.inputs.hardware import Hardware
from codegen.sweep.inputs.starts_csv import read_starts
from codegen.sweep.inputs.world_csv import read_world_file
from synth.certificate import Certificate
from synth.errors import InputError
from synth.model import Model
from synth.model.keys import quote, suggestion
from synth.model.sampling import Array
from synth.model.scenario import MAX_HOLDS, MAX_RUNS, Scenario, check_detour, read_fleet, read_scenario
from synth.model.timing import MOST_SAMPLES_LATE
from synth.model.world import World, dimension_of, read_world

FILTERS = ("gamma", "lambda", "none")
START_KINDS = ("scenario", "random", "boundary", "mixed")
DEFAULT_RUNS = 1000
DEFAULT_HOLDS = 200
SPEED_TOLERANCE = 1e-9  # relative; a velocity of the declared speed may exceed it by rounding

Sizes = float | Mapping[str, float] | None


@dataclass(frozen=True)
class Plan:
    runs: int
    seed: int
    starts: str  # one of START_KINDS, or "given"
    commands: str  # "model", "python" or "hostile"
    pursue: bool  # every hostile run is a pursuit
    controller: Callable[..., Any] | None
    filter: str
    holds: int
    steps_a_hold: int
    noise: Mapping[str, float]  # standard deviations, by state
    mismatch: Mapping[str, float]  # largest relative errors, by parameter
    lanes: int | None
    world: World | None  # None unless the filter takes obstacles at run time
    fleet: int
    detour: bool
    has_fast_obstacles: bool  # faster than the model declares
    hardware: Hardware
    period: float  # from one sample to the next
    excesses: Sequence[str]  # of the hardware over what the model declares, in words

    @property
    def departures(self) -> list[str]:
        """The ways in which these runs lie outside the guarantee."""
        present = {"no filter": self.filter == "none", "state noise": self.noise, "parameter mismatch": self.mismatch}
        present |= {"fast obstacles": self.has_fast_obstacles, "undeclared delay or error": self.excesses}
        return [name for name, is_present in present.items() if is_present]


def whole_number(value: object, name: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {quote(value)}.")
    return int(value)


def picture_kind(path: str | os.PathLike[str]) -> str:
    kind = Path(path).suffix.lower()[1:]
    if kind not in ("png", "svg"):
        raise InputError(f"cannot tell the kind of picture from {os.fspath(path)}. End its name in .png or .svg.")
    return kind


def _size(value: object, name: str, limit: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) < limit:
        raise InputError(f"{name} must be a number of at least 0 and below {limit:g}, not {quote(value)}.")
    return float(value)


def _sizes(given: Sizes, option: str, names: Sequence[str], what: str, limit: float) -> dict[str, float]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        if _size(given, option, limit) and not names:
            raise InputError(f"{option} has nothing to act on: the model has no {what}. Name them under [parameters].")
        given = dict.fromkeys(names, given)
    for name in given:
        if name not in names:
            raise InputError(
                f"{option}: {quote(name)} is not among the {what}: {', '.join(names) or 'there are none'}."
                f"{suggestion(str(name), names)}"
            )
    return {name: size for name in names if (size := _size(given.get(name, 0), f"{option} of {name}", limit))}


def _mismatch(model: Model, given: Sizes) -> dict[str, float]:
    if given is None:
        return {}
    used = set().union(*(rate.free_symbols for rate in model.symbolic_dynamics))
    names = [name for name, symbol in model.parameter_symbols.items() if symbol in used]
    return _sizes(given, "mismatch", names, "fixed parameters in the dynamics", 1)


def _hardware(model: Model, estimation: Sizes, **given: float | None) -> Hardware:
    hardware, names = Hardware.declared(model), [x.name for x in model.states]
    for option, value in given.items():
        if value is not None:
            if option in ("age", "range_error") and not model.obstacles:
                raise InputError(f"{option} is about obstacles at run time, and the model has no [obstacles].")
            limit = 1e100 if option == "range_error" else (MOST_SAMPLES_LATE + 1) * float(model.sample_time)
            change: dict[str, Any] = {option: _size(value, option, limit)}
            hardware = replace(hardware, **change)
    if estimation is not None:
        errors = _sizes(estimation, "estimation", names, "states", 1e100)
        hardware = replace(hardware, errors=tuple(errors.get(name, 0.0) for name in names))
    return hardware


def _holds(hold: float, scenario: Scenario, duration: object, steps: object) -> int:
    if steps is not None:
        if duration is not None:
            raise InputError("duration and steps both set the length of a run. Give one of them.")
        return whole_number(steps, "steps", 1, MAX_HOLDS)
    if duration is None and scenario.duration is None:
        return DEFAULT_HOLDS
    seconds = _size(scenario.duration if duration is None else duration, "duration", hold * (MAX_HOLDS + 1))
    if not seconds:
        raise InputError("duration must be above 0.")
    return math.ceil(seconds / hold * (1 - 1e-12))


def _given_starts(model: Model, starts: Any) -> Array:
    if isinstance(starts, str | os.PathLike):
        return read_starts(starts, [x.name for x in model.states])
    width = len(model.states)
    try:
        masked = np.ma.asarray(starts)
        if masked.dtype.kind not in "iufO":
            raise TypeError(f"its type is {masked.dtype}")
        array = np.array(np.ma.filled(masked.astype(float), np.nan), order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"starts must be an array of real numbers: {error}.") from error
    if array.ndim not in (1, 2) or array.shape[-1] != width or not array.size:
        raise InputError(f"starts has shape {array.shape}. Give it the shape (N, {width}), with N of at least 1.")
    array = array.reshape(-1, width)
    if len(bad := np.flatnonzero(~np.isfinite(array).all(axis=1))):
        raise InputError(f"starts: row {bad[0]} is not finite. Correct it or remove it.")
    return array


def _world(model: Model, scenario: Scenario, given: Any) -> World | None:
    if given is None and (scenario.world or not model.obstacles):
        return scenario.world
    dimension_of(model, "world")
    if given is None or (isinstance(given, str) and given == "random"):
        return read_world(model, {"random": {}}, "world")
    if isinstance(given, str | os.PathLike):
        assert model.obstacles
        return read_world_file(given, [model.states[state].name for state in model.obstacles.position])
    if not isinstance(given, Mapping):
        raise InputError(
            f'world must be "random", a CSV file or a dictionary, not {type(given).__name__}. '
            'Give arrays by name, as in world={"balls": array}.'
        )
    return read_world(model, given, "world:")


def _detour(model: Model, scenario: Scenario, given: bool | None, commands: str) -> bool:
    if given is None:
        return scenario.detour and commands != "hostile"
    check_detour(model, scenario, given, "detour")
    if given and commands == "hostile":
        raise InputError("detour steers a controller, and these runs are hostile. Give a controller, or leave it out.")
    return given


def make_plan(
    certificate: Certificate,
    *,
    runs: int | None,
    starts: Any,
    seed: int,
    controller: Callable[..., Any] | None,
    hostile: bool,
    pursue: bool,
    filter: str,
    duration: float | None,
    steps: int | None,
    noise: Sizes,
    mismatch: Sizes,
    world: Any,
    fleet: int | None,
    detour: bool | None,
    vector: bool,
    delay: float | None = None,
    jitter: float | None = None,
    estimation: Sizes = None,
    age: float | None = None,
    range_error: float | None = None,
) -> tuple[Plan, Array | None]:
    """The plan, and the starts if the caller gave them."""
    model = certificate.model
    scenario, given, hostile = read_scenario(model), None, hostile or pursue
    if filter not in FILTERS:
        raise InputError(f"filter must be one of {', '.join(FILTERS)}, not {quote(filter)}.")
    if filter == "lambda" and not all(barrier.rates for barrier in certificate.barriers):
        raise InputError("this certificate holds no multiplier lambda. Use the filter gamma.")
    if filter == "lambda" and certificate.stopping:  # it has no rate of its own
        filter = "gamma"
    if controller is not None and (hostile or not callable(controller)):
        raise InputError("controller must be a function from states to commands, and cannot be combined with hostile.")
    commands = "model" if scenario.controller and not hostile else "hostile"
    if controller is not None:
        commands = "python"
    if starts is None and scenario.start and not hostile:
        starts = "scenario"
    elif starts is None:
        starts = "mixed" if commands == "hostile" else "random"
    if not (isinstance(starts, str) and starts in START_KINDS):
        starts, given = "given", _given_starts(model, starts)
    if starts == "scenario" and not scenario.start:
        raise InputError(f"{model.source} has no [scenario.start] table. Add one, or use random starts.")
    fleet = scenario.fleet if fleet is None else read_fleet(model, fleet, "fleet")
    if given is not None and len(given) % fleet:
        raise InputError(
            f"each run takes {fleet} starts, one for each robot, and there are {len(given)}. Give a multiple."
        )
    world = _world(model, scenario, world)
    declared = float(model.obstacles.speed) if model.obstacles else 0.0
    if runs is None:
        usual = scenario.runs if scenario.runs and not hostile else DEFAULT_RUNS
        runs = usual if given is None else len(given) // fleet
    hardware = _hardware(model, estimation, delay=delay, jitter=jitter, age=age, range_error=range_error)
    plan = Plan(
        runs=whole_number(runs, "runs", 1, MAX_RUNS),
        seed=whole_number(seed, "seed", 0, 2**64 - 1),
        starts=starts,
        commands=commands,
        pursue=bool(pursue),
        controller=controller,
        filter=filter,
        holds=_holds(hardware.period(model), scenario, duration, steps),
        steps_a_hold=scenario.steps_a_hold,
        noise=_sizes(noise, "noise", [x.name for x in model.states], "states", 1e100),
        mismatch=_mismatch(model, mismatch),
        lanes=None if vector else 1,
        world=world,
        fleet=fleet,
        detour=_detour(model, scenario, detour, commands),
        has_fast_obstacles=world is not None and world.top_speed(declared) > declared * (1 + SPEED_TOLERANCE),
        hardware=hardware,
        period=hardware.period(model),
        excesses=hardware.excesses(model),
    )
    return plan, given

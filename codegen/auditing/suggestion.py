"""Changes to a model file under which a log fits. They are tried on the log before they are offered."""

import json
import math
import re
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import Any

import numpy as np
import sympy

from codegen.auditing.log import Indices, Log
from codegen.auditing.replay import Replay
from synth.errors import InputError
from synth.model import Model
from synth.model.declarations import MAX_NAME_LENGTH
from synth.model.sampling import Array
from synth.model.variable import Variable

Changes = dict[str, dict[str, Any]]  # the new keys and values of each table

_MARGIN = 0.1  # of a range's half width, added at each end that moves
_ROUNDS = 5
_LEADING = 0.2  # of the largest mismatch. A smaller one may only be its echo, and so waits for a round.
_FARTHEST = 100  # widths of its range, to which a parameter is followed
_GRID = 4000


def outward(value: float, is_up: bool, size: float) -> float:
    """Rounded to about three digits of `size`."""
    place = Decimal(1).scaleb(math.floor(math.log10(size)) - 2)
    return float(Decimal(f"{value:.15g}").quantize(place, ROUND_CEILING if is_up else ROUND_FLOOR))


def changed(model: Model, changes: Changes) -> Model:
    tables = {title: model.tables.get(title, {}) | table for title, table in changes.items()}
    return Model.from_tables(model.tables | tables, "the suggested model")


def as_toml(changes: Changes) -> str:
    def line(key: str, value: object) -> str:
        name = key if re.fullmatch(r"[A-Za-z0-9_]+", key) else json.dumps(key, ensure_ascii=False)
        return f"{name} = {json.dumps(value, ensure_ascii=False)}\n"

    return "\n".join(
        f"[{title}]\n" + "".join(line(*item) for item in table.items()) for title, table in changes.items()
    )


def longer_hold(model: Model, longest: float) -> Changes:
    hold = outward(longest, True, longest)
    table = {"jitter": outward(hold - float(model.sample_time), True, hold)} if model.jitter else {"sample_time": hold}
    latency = (float(model.sample_time) if model.jitter else 0) + sum(table.values()) + float(model.delay)
    if "gamma" in model.tables["filter"] and model.gamma * latency >= 1:
        table["gamma"] = outward(0.999 / latency, False, 1 / latency)
    return {"filter": table}


def wider_bounds(model: Model, log: Log, first: Indices) -> Changes:
    """Widens the declared ranges, and adds terms for what they cannot reach. `InputError` says why neither helps."""
    try:
        return _search(model, log, first, may_widen=True)
    except InputError:
        return _search(model, log, first, may_widen=False)


def _search(model: Model, log: Log, first: Indices, may_widen: bool) -> Changes:
    changes: Changes = {}
    current = model
    for attempt in range(_ROUNDS):
        replay, variables = Replay(current, log, first), current.external_disturbances
        if len(replay.first) < len(first):
            break
        if attempt and not replay.fit().added.any():
            return changes
        new = current.declared.keys() - model.declared.keys()
        fit = replay.fit([index for index, d in enumerate(variables) if may_widen or d.name in new], evenly=True)
        step: Changes = {}
        for d, excess in zip(variables, fit.excess.T, strict=False):  # the signs come last
            if excess.any():
                title, name, bounds = _widened(current, d, excess)
                known = step.setdefault(title, {}).get(name, bounds)
                step[title][name] = [min(known[0], bounds[0]), max(known[1], bounds[1])]
        if attempt or not step:  # wider ranges alone may also explain the smaller effects on other states
            shares = np.abs(fit.added).max(axis=0) / replay.motion.scale
            is_wanted = shares >= (0.0 if attempt else _LEADING * shares.max())
            _add_terms(current, fit.added * is_wanted, step)
        changes = {title: changes.get(title, {}) | step.get(title, {}) for title in changes | step}
        current = changed(model, changes)
    raise InputError("no bounds that were tried explain it")


def _padded(low: float, high: float, excess: Array) -> list[float]:
    below, above = min(excess.min(), 0.0), max(excess.max(), 0.0)
    width = high + above - low - below
    margin = _MARGIN * width / 2
    return [
        outward(low + below - margin, False, width) if below else low,
        outward(high + above + margin, True, width) if above else high,
    ]


def _add_terms(model: Model, added: Array, step: Changes) -> None:
    taken = set(model.declared)
    for x, lacking in zip(model.states, added.T, strict=True):
        if lacking.any():
            name = stem = f"d_{x.name}"[: MAX_NAME_LENGTH - 3]
            while name in taken:
                name = f"{stem}_{len(taken)}" if name == stem else f"{name}_"
            taken.add(name)
            size = float(np.abs(lacking).max())
            bound = outward(size * (1 + _MARGIN), True, size)
            step.setdefault("disturbances", {})[name] = [-bound, bound]
            rate = str(model.tables["dynamics"][x.name]).strip().rstrip(";")
            step.setdefault("dynamics", {})[x.name] = f"{rate} + {name}"


def _widened(model: Model, d: Variable, excess: Array) -> tuple[str, str, list[float]]:
    """The table, the key and the new range. A factor such as 1/mass is widened through a name in it."""
    ranges = _ranges(model)
    wanted = _padded(*d.bounds, excess)
    if d.name in ranges:
        return ranges[d.name][0], d.name, wanted
    factor = model.parse(d.name, model.source, model.declared)
    name, *others = sorted(map(str, factor.free_symbols))
    middles = {model.declared[other]: sum(ranges[other][1]) / 2 for other in others}
    function = sympy.lambdify(model.declared[name], factor.subs(middles), "numpy", dummify=True)
    title, bounds = ranges[name]
    width, new = bounds[1] - bounds[0], list(bounds)
    for goal, own, side in zip(wanted, d.bounds, (-1, 1), strict=True):
        if goal != own:
            distances = width * np.geomspace(1 / _GRID, _FARTHEST, _GRID)
            points = np.column_stack([bounds[0] - distances, bounds[1] + distances]).ravel()  # the nearest first
            enough = points[side * (function(points) - goal) >= 0]
            if not len(enough):
                raise InputError(f"no range of {name} is wide enough")
            new = [min(new[0], enough[0]), max(new[1], enough[0])]
    ends = zip(new, bounds, (False, True), strict=True)
    return title, name, [old if end == old else outward(end, is_up, width) for end, old, is_up in ends]


def _ranges(model: Model) -> Mapping[str, tuple[str, list[float]]]:
    return {
        name: (title, [float(model.parse(end, model.where(title, name))) for end in value])
        for title in ("disturbances", "parameters")
        for name, value in model.tables.get(title, {}).items()
        if isinstance(value, list | tuple)
    }

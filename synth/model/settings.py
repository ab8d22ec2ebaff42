"""The optional [synthesis] table."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import sympy

from synth.errors import InputError
from synth.model.keys import check_keys, quote, suggestion
from synth.model.plant import Plant

METHODS = ("ldbb", "pwbb", "ldsb", "pwsb")
STRATEGIES = ("ascent", "alternation", "paper")
SOLVERS = ("structured", "clarabel", "scs", "mosek")
MAX_DEGREE = 12
LEAST_REST, MOST_REST = 0.001, 0.5  # the share of a speed's range that may count as rest
# Every condition is solved with this much to spare, for rounding and for the proof. Barriers are at most one.
USUAL_MARGIN, _LEAST_MARGIN, _MOST_MARGIN = 1e-4, 1e-7, 1e-2


@dataclass(frozen=True)
class Focus:
    """An operating region, and its weight in the objective beside the whole domain's weight of one."""

    weight: float
    ranges: Mapping[int, tuple[float, float]]  # by the state's position
    inequalities: tuple[sympy.Expr, ...]


@dataclass(frozen=True)
class Settings:
    """None leaves a choice to synthesis."""

    method: str = "ldbb"
    strategy: str | None = None
    solver: str = "structured"
    seed: int = 0
    time_limit: float = 300.0
    memory_limit: float = 8.0  # gigabytes
    barrier_degree: int | None = None
    witness_degree: int | None = None
    multiplier_degree: int | None = None
    barriers: str | None = None
    starts: int | None = None
    steps: int | None = None
    margin: float | None = None
    closed: bool = False
    recursively_feasible: bool = False
    keep_limits: bool | None = None
    symmetry: bool | None = None
    stopping: bool | None = None
    rest_share: float | None = None
    sectors: int | None = None
    samples: int = 1000
    levels: int = 2
    max_barriers: int = 12
    open_edges: tuple[str, ...] = ()  # states, or single edges such as "v high"
    start: sympy.Expr | None = None
    focus: tuple[Focus, ...] = ()

    @property
    def wants_closed(self) -> bool:
        """Recursive feasibility does too, unless the model opens an edge or no state can stay inside."""
        return self.closed or (self.recursively_feasible and not self.open_edges)

    def overridden(self, **options: Any) -> Settings:
        """These settings, changed by each of the caller's options that is not None."""
        given = check_keys({key: value for key, value in options.items() if value is not None}, "options", _CHECKS)
        return replace(self, **{key: _CHECKS[key](value, f"the option {key}") for key, value in given.items()})

    def as_data(self) -> dict[str, Any]:
        """The plain settings. The open edges, the start and the focus are only ever in the model's tables."""
        return {key: getattr(self, key) for key in _CHECKS if getattr(self, key) is not None}


Check = Callable[[Any, str], Any]


def _choice(choices: tuple[str, ...]) -> Check:
    def check(value: Any, where: str) -> str:
        if not isinstance(value, str) or value.lower() not in choices:
            hint = suggestion(str(value), choices)
            raise InputError(f"{where} cannot be {quote(value)}.{hint} Choose one of {', '.join(choices)}.")
        return value.lower()

    return check


def _whole(low: int, high: int) -> Check:
    def check(value: Any, where: str) -> int:
        if isinstance(value, bool) or not hasattr(value, "__index__") or not low <= value <= high:
            raise InputError(f"{where} must be a whole number from {low} to {high}, not {quote(value)}.")
        return int(value)

    return check


def _positive(value: Any, where: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < 1e15:
        raise InputError(f"{where} must be a positive, finite number, not {quote(value)}.")
    return float(value)


def _between(low: float, high: float) -> Check:
    def check(value: Any, where: str) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
            raise InputError(f"{where} must be a number from {low} to {high}, not {quote(value)}.")
        return float(value)

    return check


def _flag(value: Any, where: str) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{where} must be true or false, not {quote(value)}.")
    return value


_CHECKS: dict[str, Check] = {
    "method": _choice(METHODS),
    "strategy": _choice(STRATEGIES),
    "solver": _choice(SOLVERS),
    "seed": _whole(0, 2**63 - 1),
    "time_limit": _positive,
    "memory_limit": _positive,
    "barrier_degree": _whole(1, MAX_DEGREE),
    "witness_degree": _whole(0, MAX_DEGREE),
    "multiplier_degree": _whole(0, MAX_DEGREE),
    "barriers": _choice(("together", "apart")),
    "starts": _whole(1, 1000),
    "steps": _whole(1, 100_000),
    "margin": _between(_LEAST_MARGIN, _MOST_MARGIN),
    "closed": _flag,
    "recursively_feasible": _flag,
    "keep_limits": _flag,
    "symmetry": _flag,
    "stopping": _flag,
    "rest_share": _between(LEAST_REST, MOST_REST),
    "sectors": _whole(4, 64),
    "samples": _whole(1, 100_000),
    "levels": _whole(1, 8),
    "max_barriers": _whole(1, 64),
}


def read_settings(model: Plant) -> Settings:
    where = f"{model.source}: [synthesis]"
    table = check_keys(model.tables.get("synthesis", {}), where, [entry.name for entry in fields(Settings)])
    values = {key: _CHECKS[key](value, f"{where} {key}") for key, value in table.items() if key in _CHECKS}
    values["open_edges"] = _read_edges(model, table.get("open_edges", []), f"{where} open_edges")
    if "start" in table:
        values["start"] = model.parse(table["start"], f"{where} start")
    regions = table.get("focus", [])
    values["focus"] = tuple(_read_focus(model, one) for one in (regions if isinstance(regions, list) else [regions]))
    return Settings(**values)


def requires_stopping(model: Plant, settings: Settings) -> bool:
    """Whether no other kind of certificate will do."""
    is_implied = settings.stopping is None and bool(model.backup or settings.rest_share)
    return model.needs_stopping or bool(settings.stopping) or is_implied


def _read_edges(model: Plant, value: object, where: str) -> tuple[str, ...]:
    known = [x.name + side for x in model.states if x.is_bounded for side in ("", " low", " high")]
    names: list[Any] = value if isinstance(value, list) else [value]
    for name in names:
        if name not in known:
            raise InputError(
                f"{where}: {quote(name)} is not a bounded state or one of its edges.{suggestion(str(name), known)} "
                f"Choose from: {', '.join(known)}."
            )
    return tuple(names)


def _read_focus(model: Plant, table: object) -> Focus:
    where = f"{model.source}: [synthesis.focus]"
    table = check_keys(table, where, ("weight", "states", "where"))
    names = [state.name for state in model.states]
    ranges = {}
    for name, pair in check_keys(table.get("states", {}), f"{where} states", names).items():
        state, here = model.states[names.index(name)], f"{where} states.{name}"
        ends = [model.parse(end, here) for end in pair] if isinstance(pair, list) else []
        if len(ends) != 2 or not all(end.is_number for end in ends):
            raise InputError(f"{here} must be [low, high], not {quote(pair)}.")
        least, most = (-math.inf, math.inf) if state.is_angle else state.bounds
        low, high = max(float(ends[0]), least), min(float(ends[1]), most)
        if not low <= high:
            raise InputError(f"{here}: {quote(pair)} holds no state of the domain. Give [low, high] inside its range.")
        if any(equality.has(state.symbol) for equality in model.equalities):
            raise InputError(f"{here}: an equality ties this state to others. Limit it under `where` instead.")
        ranges[names.index(name)] = (low, high)
    texts = table.get("where", [])
    inequalities = tuple(
        margin
        for text in (texts if isinstance(texts, list) else [texts])
        for margin in model.parse_inequalities(text, f"{where} where")
    )
    return Focus(_positive(table.get("weight", 1), f"{where} weight"), ranges, inequalities)

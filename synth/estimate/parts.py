"""The states that safety depends on, in groups that can be estimated apart."""

from collections.abc import Collection
from dataclasses import dataclass

import sympy

from synth.model import Model
from synth.model.plant import VaryingRow
from synth.proof.edges import keeps_itself, state_of
from synth.representations import lift


@dataclass(frozen=True)
class Part:
    """Some states whose motion and constraints involve no others."""

    model: Model
    indices: tuple[int, ...]
    keep: tuple[sympy.Expr, ...]
    varying_rows: tuple[VaryingRow, ...]
    kept_edges: frozenset[str]


def parts_of(model: Model, kept_edges: Collection[str]) -> list[Part]:
    """The largest safe set is the product of the parts' sets. A state that is in no part does not matter."""
    symbols = {x.name: x.symbol for x in model.states}
    guarded = {symbols[state_of(edge)] for edge in kept_edges if not keeps_itself(model, edge)}
    limits = {limit: _symbols_of(model, limit) for limit in model.varying_rows}
    seeds = guarded.union(*(margin.free_symbols for margin in model.keep), *limits.values())
    needed = _influences(model, seeds & set(symbols.values()))
    moving = [(x, rate) for x, rate in zip(model.states, model.true_dynamics, strict=True) if x.symbol in needed]
    # A disturbance links nothing: it wins by defeating any one part.
    disturbances = {d.symbol for d in model.disturbances}
    links = [{x.symbol} | rate.free_symbols - disturbances for x, rate in moving]
    links += [expression.free_symbols for expression in (*model.keep, *model.equalities)]
    links += [{u.symbol for u, weight in zip(model.inputs, row, strict=True) if weight} for row, _ in model.input_rows]
    links += limits.values()
    edges = [edge for edge in lift(model).walls if symbols[state_of(edge)] in needed]
    if any(edge not in kept_edges and not keeps_itself(model, edge) for edge in edges):
        links.append(needed)  # leaving the domain ends the game for all of them
    return [
        Part(
            model,
            tuple(index for index, x in enumerate(model.states) if x.symbol in group & needed),
            tuple(margin for margin in model.keep if margin.free_symbols & group),
            tuple(limit for limit, used in limits.items() if used & group),
            frozenset(kept_edges),
        )
        for group in _merged(links)
        if group & needed
    ]


def is_steerable(model: Model, state: str) -> bool:
    """Whether an input acts on the state, directly or through others."""
    sources = _influences(model, {x.symbol for x in model.states if x.name == state})
    rates = [rate for x, rate in zip(model.states, model.true_dynamics, strict=True) if x.symbol in sources]
    return any(rate.has(u.symbol) for rate in rates for u in model.inputs)


def _symbols_of(model: Model, limit: VaryingRow) -> set[sympy.Symbol]:
    limited = {u.symbol for u, weight in zip(model.inputs, limit.row, strict=True) if weight != 0}
    return limited | sympy.Tuple(*limit.row, limit.bound).free_symbols


def _influences(model: Model, symbols: set[sympy.Symbol]) -> set[sympy.Symbol]:
    """These states, and all that their future depends on."""
    while True:
        sources = [rate for x, rate in zip(model.states, model.true_dynamics, strict=True) if x.symbol in symbols]
        sources += [equality for equality in model.equalities if equality.free_symbols & symbols]
        reached = {x.symbol for x in model.states if any(source.has(x.symbol) for source in sources)}
        if reached <= symbols:
            return symbols
        symbols = symbols | reached


def _merged(links: list[set[sympy.Symbol]]) -> list[set[sympy.Symbol]]:
    groups: list[set[sympy.Symbol]] = []
    for link in links:
        touched = [group for group in groups if group & link]
        groups = [*(group for group in groups if not group & link), link.union(*touched)]
    return groups

"""How the filter keeps the states' limits, and returns to them. docs/filter.md has the derivation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from codegen.kernels.coordinates import inner_bounds
from codegen.kernels.graph import Function
from codegen.kernels.inputs import InputSet
from codegen.kernels.precision import Precision
from codegen.kernels.tracing import function_of
from synth.certificate import Certificate
from synth.proof.conditions import constant_term, exact
from synth.proof.edges import limit_edges, place_of, state_of, steered_edges
from synth.representations.polynomials import fraction, variables
from synth.representations.system import Polynomial, PolynomialSystem

# The filter aims this share of half a range short of an edge, so that a simulator's rounding does not cross it.
_STANDOFF = Fraction(1, 2**20)
# More than the roundings of the state, of the room and of the bound, which the slope and the standoff each allow for.
_ROUNDINGS = 8


@dataclass(frozen=True)
class Stop:
    """An edge whose state is the integral of one input, so that a bound on that input keeps it.

    With `room = side * (edge - x[state])`, the bound is `still + slope * (room - standoff)`. Within the standoff it is
    `still`, at which the state does not move outwards. It is an upper bound if `slope` is positive.
    """

    name: str
    state: int
    input: int
    side: int  # 1 for the high edge, -1 for the low one
    edge: float
    standoff: float
    still: float
    slope: float
    reach: float  # with more room than this, the bound is looser than the input's own limit

    def bound(self, x: Sequence[float]) -> float:
        room = self.side * (self.edge - x[self.state])
        return self.still + (0 if 0 <= room < self.standoff else self.slope * (room - self.standoff))


@dataclass(frozen=True)
class Limits:
    stops: Sequence[Stop]  # for kept edges
    outer_stops: Sequence[Stop]  # for the other limits, used only outside the domain
    walls: dict[str, Polynomial]  # the steered edges that need rows of the QP, each as the distance to its standoff
    turned: Sequence[int]  # the limited states that an input acts on, but that no pair of stops brings back
    turning: Function | None  # x -> their drifts and gains


def _stop(system: PolynomialSystem, name: str, inputs: InputSet, precision: Precision) -> Stop | None:
    model, (index,) = system.model, variables(system.walls[name])
    drifts, gains = [piece.drift[index] for piece in system.pieces], system.pieces[0].gains[index]
    driving = [place for place, gain in enumerate(gains) if gain]
    is_plain = all(p.is_constant() for p in (*drifts, *gains)) and all(p.gains[index] == gains for p in system.pieces)
    if len(driving) != 1 or not is_plain or inputs.normals:  # a narrower box might miss the polytope
        return None
    (place,), (state, end) = driving, place_of(model, name)
    u, z, side = system.inputs[place], system.coordinates[index], 1 if end else -1
    # In the user's units, the state moves outwards at up to `push + gain * u`.
    gain = side * fraction(constant_term(gains[place])) * z.scale / u.scale
    push = max(side * fraction(constant_term(drift)) for drift in drifts) * z.scale - gain * u.center
    allowance = _ROUNDINGS * Fraction(precision.unit)
    inward = precision.down if gain > 0 else precision.up
    still = inward((-push - allowance * abs(push)) / gain)
    slope = inward(model.gamma * (1 - allowance) / gain)
    rounded = abs(z.center) + z.scale + abs(gain) * Fraction(inputs.size[place]) * model.sample_time
    standoff = precision.up(max(_STANDOFF * z.scale, allowance * rounded))
    # The two stops of a state must leave some input between them.
    spread = 2 * max(abs(fraction(constant_term(drift - drifts[0]))) for drift in drifts) * z.scale
    if not (inputs.low[place] < still < inputs.high[place] and model.gamma * (z.scale - 2 * standoff) > spread):
        return None
    loosest = inputs.high[place] if gain > 0 else inputs.low[place]
    edge = inner_bounds(model.states[state], precision)[end]
    return Stop(name, state, place, side, edge, standoff, still, slope, 2 * standoff + 1.01 * (loosest - still) / slope)


def limits_of(certificate: Certificate, system: PolynomialSystem, inputs: InputSet, precision: Precision) -> Limits:
    model, steered = system.model, steered_edges(certificate)
    driven = [[state for state, rate in enumerate(model.dynamics) if rate.has(u.symbol)] for u in model.inputs]
    stops: list[Stop] = []
    for name in dict.fromkeys([*steered, *limit_edges(system)]):
        stop = _stop(system, name, inputs, precision)
        if stop is None or any(other.input == stop.input and other.state != stop.state for other in stops):
            continue
        # Only a proof allows a stop to take over an input that other states need.
        if name in steered or driven[stop.input] == [stop.state]:
            stops.append(stop)
    stopped = {stop.name for stop in stops}
    names = {state_of(name) for name in limit_edges(system) if name not in stopped}
    turned = [i for i, x in enumerate(model.states) if x.name in names and any(i in states for states in driven)]
    return Limits(
        stops=[stop for stop in stops if stop.name in steered],
        outer_stops=[stop for stop in stops if stop.name not in steered],
        walls={name: system.walls[name] - exact(_STANDOFF) for name in steered if name not in stopped},
        turned=turned,
        turning=_turning(system, turned, precision) if turned else None,
    )


def _turning(system: PolynomialSystem, states: Sequence[int], precision: Precision) -> Function:
    model = system.model
    calm = {d.symbol: (d.low + d.high) / 2 for d in model.disturbances}
    rates = [model.dynamics[state].xreplace(calm) for state in states]
    outputs = {
        "drift": [rate.subs({u.symbol: 0 for u in model.inputs}) for rate in rates],
        "gains": [rate.diff(u.symbol) for rate in rates for u in model.inputs],
    }
    return function_of({"x": [x.symbol for x in model.states]}, outputs, precision)

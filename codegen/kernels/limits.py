"""How the filter keeps the states' limits, and returns to them. docs/filter.md has the derivation."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from codegen.kernels.coordinates import inner_bounds
from codegen.kernels.graph import Function
from codegen.kernels.inputs import InputSet
from codegen.kernels.precision import Precision
from codegen.kernels.tracing import function_of
from synth.certificate import Certificate
from synth.model.ranges import rational_bounds
from synth.proof.conditions import coefficient_sum, constant_term, exact, upper_bound
from synth.proof.edges import limit_edges, place_of, state_of, steered_edges
from synth.proof.standstill import stands_still_on
from synth.representations.polynomials import fraction, variables
from synth.representations.system import Polynomial, PolynomialSystem

# The filter stays this share of an edge's value short of it. That is more than all roundings of the state and of a
# stop's bound, and than those of a simulator. A speed's edge at zero gets next to none, so that the robot can stop.
_STANDOFF = Fraction(1, 2**20)
_LEAST_STANDOFF = Fraction(1, 2**60)  # of half the range; it keeps the arithmetic clear of underflow
# The same for the roundings that are in proportion to the room.
_SLOPE_SHARE = 1 - Fraction(1, 2**16)
# A stop aims this many of its state's errors short of the edge. One is needed, and with three the status stays OK.
_ERRORS_SHORT = 3
# Below 1/e. No input takes more than the room in one latency, so a stale room is at most e times the true one.
_STALE_SHARE = 0.359375


@dataclass(frozen=True)
class Stop:
    """An edge whose state follows one input alone, so that a bound on that input keeps it.

    With `room = side * (edge - x[state])`, the bound is `still + slope * (room - standoff)`. Within the standoff it is
    `still`, at which the state does not move outwards. It is an upper bound if `slope` is positive.

    For an estimate, `margin` is first taken off the room. With a delay, what is left counts by its `share`, or less
    the `lead`, which is the most that the state can have moved since: whichever gives more.
    """

    name: str
    state: int
    input: int
    side: int  # 1 for the high edge, -1 for the low one
    edge: float
    standoff: float
    still: float
    slope: float
    margin: float = 0.0
    share: float = 1.0
    lead: float = 0.0

    def bound(self, x: Sequence[float]) -> float:
        room = self.side * (self.edge - x[self.state]) - self.margin
        room = max(self.share * room, room - self.lead)
        return self.still + (0 if 0 <= room < self.standoff else self.slope * (room - self.standoff))


@dataclass(frozen=True)
class Standstill:
    """A wall on which the system stands still. Without margins, its rows' bound is `slope * (x[state] - edge)`."""

    wall: int
    state: int
    edge: Fraction
    slope: Fraction


@dataclass(frozen=True)
class Limits:
    stops: Sequence[Stop]  # for kept edges
    outer_stops: Sequence[Stop]  # for the other limits, used only outside the domain
    walls: Sequence[str]  # the steered edges that need rows of the QP
    standstill: Standstill | None
    turned: Sequence[int]  # the limited states that an input acts on, but that no pair of stops brings back
    turning: Function | None  # x -> their drifts and gains


def stop_for(system: PolynomialSystem, name: str, inputs: InputSet, precision: Precision) -> Stop | None:
    """None unless `dx/dt = a u + b - c x`, with `c >= 0` and with only `b` and `c` uncertain.

    With a delay, which costs a row far more than a stop, `c` may also be a polynomial in `x`.
    """
    model, (index,) = system.model, variables(system.walls[name])
    drifts, gains = [piece.drift[index] for piece in system.pieces], system.pieces[0].gains[index]
    driving = [place for place, gain in enumerate(gains) if gain]
    is_linear = variables(*drifts) <= {index} and (
        bool(model.delay) or all(drift.total_degree() <= 1 for drift in drifts)
    )
    is_fixed = not variables(*gains) and all(piece.gains[index] == gains for piece in system.pieces)
    if len(driving) != 1 or not (is_linear and is_fixed) or inputs.normals:  # a narrower box might miss the polytope
        return None
    (place,), (state, end) = driving, place_of(model, name)
    u, z, side = system.inputs[place], system.coordinates[index], 1 if end else -1
    edge = inner_bounds(model.states[state], precision)[end]
    # In the user's units, the state moves outwards at up to `push + gain * u + drag * room`.
    gain = side * _number(gains[place]) * z.scale / u.scale
    from_edge = system.ring.gen(index) - exact((Fraction(edge) - z.center) / z.scale)
    on_edge = [side * _number(drift % from_edge) for drift in drifts]
    push = max(on_edge) * z.scale - gain * u.center
    drags = [-sign * fraction(upper_bound((drift // from_edge) * sign)) for drift in drifts for sign in (-1, 1)]
    inward = precision.down if gain > 0 else precision.up
    still = inward((-push - _STANDOFF * abs(push)) / gain)
    rate = _SLOPE_SHARE * model.gamma - max(drags)
    standoff = _STANDOFF * (abs(Fraction(edge)) + abs(push) * model.longest_hold) + _LEAST_STANDOFF * z.scale
    margin, share, lead = _ERRORS_SHORT * model.estimation[state], 1.0, Fraction(0)
    if model.delay:
        fastest = fraction(max(map(coefficient_sum, drifts)) + coefficient_sum(gains[place])) * z.scale
        share, lead = _STALE_SHARE, fastest * model.latency
    standoff += _STANDOFF * (margin + lead)
    # The two stops of a state must leave some input between them.
    spread = (max(on_edge) - min(on_edge) + max(drags)) * z.scale
    if (
        min(drags) < 0
        or not inputs.low[place] < still < inputs.high[place]
        or rate * (Fraction(share) * (z.scale - margin) - 2 * standoff) <= spread
    ):
        return None
    late = precision.up(margin), share, precision.up(lead)
    return Stop(name, state, place, side, edge, precision.up(standoff), still, inward(rate / gain), *late)


def wall_barrier(system: PolynomialSystem, name: str) -> Polynomial:
    """The distance to an edge's standoff."""
    return system.walls[name] - exact(_STANDOFF)


def _number(polynomial: Polynomial) -> Fraction:
    return fraction(constant_term(polynomial))


def limits_of(certificate: Certificate, system: PolynomialSystem, inputs: InputSet, precision: Precision) -> Limits:
    model, steered = system.model, steered_edges(certificate)
    driven = [[state for state, rate in enumerate(model.dynamics) if rate.has(u.symbol)] for u in model.inputs]
    stops: list[Stop] = []
    for name in dict.fromkeys([*steered, *limit_edges(system)]):
        stop = stop_for(system, name, inputs, precision)
        if stop is None or any(other.input == stop.input and other.state != stop.state for other in stops):
            continue
        # Only a proof allows a stop to take over an input that other states need.
        if name in steered or driven[stop.input] == [stop.state]:
            stops.append(stop)
    stopped = {stop.name for stop in stops}
    names = {state_of(name) for name in limit_edges(system) if name not in stopped}
    turned = [i for i, x in enumerate(model.states) if x.name in names and any(i in states for states in driven)]
    walls = [name for name in steered if name not in stopped]
    return Limits(
        stops=[stop for stop in stops if stop.name in steered],
        outer_stops=[stop for stop in stops if stop.name not in steered],
        walls=walls,
        standstill=_standstill(certificate, walls),
        turned=turned,
        turning=_turning(system, turned, precision) if turned else None,
    )


def _standstill(certificate: Certificate, walls: Sequence[str]) -> Standstill | None:
    for wall, name in enumerate(walls):
        if stands_still_on(certificate.system, name):
            state, end = place_of(certificate.model, name)
            low, high = rational_bounds(certificate.model.states[state])
            # Half of gamma leaves the other half for drag.
            slope = certificate.model.gamma / (high - low)
            return Standstill(wall, state, high, slope) if end else Standstill(wall, state, low, -slope)
    return None


def _turning(system: PolynomialSystem, states: Sequence[int], precision: Precision) -> Function:
    model = system.model
    calm = {d.symbol: (d.low + d.high) / 2 for d in model.disturbances}
    rates = [model.dynamics[state].xreplace(calm) for state in states]
    outputs = {
        "drift": [rate.subs({u.symbol: 0 for u in model.inputs}) for rate in rates],
        "gains": [rate.diff(u.symbol) for rate in rates for u in model.inputs],
    }
    return function_of({"x": [x.symbol for x in model.states]}, outputs, precision)

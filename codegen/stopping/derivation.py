"""From a stopping certificate to the specification of its filter."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from codegen.defaults import library_defaults
from codegen.kernels.coordinates import coordinate_node, outer_bounds, state_nodes
from codegen.kernels.derivation import common_fields
from codegen.kernels.graph import Function, Graph
from codegen.kernels.inputs import InputSet, input_set
from codegen.kernels.limits import Stop, stop_for
from codegen.kernels.numeric import evaluate
from codegen.kernels.precision import Precision
from codegen.kernels.rounding import HIGHER_ORDERS
from codegen.stopping.brakes import brakes_of
from codegen.stopping.derivatives import face_derivatives, state_derivatives
from codegen.stopping.kernels import KernelBuilder, Kernels
from codegen.stopping.spec import Line, Polygon, Sensing, StoppingSpec
from synth.certificate import Certificate
from synth.errors import InputError
from synth.model import Model
from synth.model.ranges import round_outward
from synth.proof.edges import place_of
from synth.representations import lift
from synth.representations.numeric import lift_states, sample_states
from synth.representations.polynomials import variables
from synth.stopping.layout import Layout
from synth.stopping.region import Region
from synth.stopping.report import StoppingReport
from synth.stopping.scene import Fence, edge_fence

# More than the roundings in one gap, with those of the obstacle's own numbers and of a wall's split between sides.
_ROUNDINGS = 24
# One over the cosine of the widest angle from any direction to a normal, a segment's own normals included.
_STRETCH = {2: 1.028, 3: 1.16}
# Under the backup a gap's terms change by less than this many times the farthest travel.
_DRIFT_OF_TERMS = 6
# The barrier is a true gap less up to this many allowances.
_RESERVES = 6
# At most this many times an extent is in a gap's terms: the position and a segment's two ends, summed over the axes.
_TERMS_OF_AN_EXTENT = 8
_DIGITS = 3
_SAMPLES, _HORIZON_SPARE = 4000, 1.5


def _limit_fence(layout: Layout, edge: str) -> Fence:
    vehicle = layout.vehicle
    if edge in layout.kept_edges:
        state, end = place_of(vehicle.model, edge)
        return edge_fence(vehicle.model, state, 2 * end - 1)
    (slot,) = variables(vehicle.system.walls[edge])
    speed, sign = vehicle.backup.speeds[vehicle.slots.index(slot)], 1 if edge.endswith("high") else -1
    return Fence(edge, tuple(sign * weight for weight in speed.weights), speed.top(sign))


def _check_row_serves(layout: Layout, limit: Fence) -> None:
    """The proof that a late brake never reverses a speed rests on a stop for all other inputs."""
    vehicle = layout.vehicle
    for speed in vehicle.backup.speeds if vehicle.is_late else ():
        if (
            speed.brakes
            and len(speed.signs) == 1
            and limit.weights == tuple(-speed.signs[0] * w for w in speed.weights)
        ):
            raise InputError(
                f"{vehicle.model.source}: with a delay, the filter can keep the edge {limit.name} at zero only if one "
                "input alone drives that speed, with a constant gain and no slanted limits. Let its range reach past 0."
            )


def _keeping(layout: Layout, inputs: InputSet, precision: Precision) -> tuple[list[Stop], list[Fence]]:
    """The limits that some input could cross, and that have no fence: each gets a stop, or else a row."""
    vehicle = layout.vehicle
    stops: list[Stop] = []
    guarded = []
    for edge in layout.limits:
        if edge in layout.fenced_limits or vehicle.is_kept_by_any_input(edge):
            continue
        stop = stop_for(lift(vehicle.model), edge, inputs, precision) if edge in layout.kept_edges else None
        if stop and not any(other.input == stop.input and other.state != stop.state for other in stops):
            stops.append(stop)
        else:
            guarded.append(_limit_fence(layout, edge))
            _check_row_serves(layout, guarded[-1])
    return stops, guarded


def _horizon(region: Region, kernels: Kernels, used: Sequence[int]) -> float:
    """Some more than the room that a face needs for any input, among samples."""
    model, system, rng = region.model, region.layout.vehicle.system, np.random.default_rng(0)
    z = lift_states(system, sample_states(model, _SAMPLES, rng))[:, used]
    z = z[(np.abs(z) <= 1).all(axis=1)].T
    u = [rng.choice(variable.bounds, z.shape[1]) for variable in model.inputs]

    def call(function: Function, **arguments: Any) -> dict[str, Any]:
        given = {
            node: value
            for name, nodes in function.inputs.items()
            for node, value in zip(nodes, arguments[name], strict=False)
        }
        return {name: evaluate(nodes, given) for name, nodes in function.outputs.items()}

    hold = call(kernels.predict, z=z, u=u)
    before, after = (call(kernels.reach, z=point)["reach"] for point in (z, hold["next"]))
    peak = call(kernels.growth, before=before, after=after, **hold)["peak"][: len(region.lattice)].max()
    needed = _HORIZON_SPARE * peak / float(model.gamma * model.sample_time) + max(
        kernels.standoffs[: len(region.lattice)]
    )
    return float(round_outward((0, needed), 2)[1])


def _polygon(region: Region, kernels: Kernels, rounding: float, used: Sequence[int]) -> Polygon | None:
    sides, scene, obstacles = len(region.lattice), region.layout.scene, region.model.obstacles
    if not sides:
        return None
    error = max(node.error for node in kernels.reach.outputs["reach"][:sides])
    sizes = _DRIFT_OF_TERMS * max(kernels.farthest[:sides]) + float(obstacles.padding if obstacles else 0)
    return Polygon(
        position=scene.position,
        lattice=region.lattice,
        fixed_balls=[[*ball.center, ball.radius] for ball in scene.balls],
        allowance=2 * error + rounding * sizes,
        horizon=_horizon(region, kernels, used),
        stretch=_STRETCH[len(scene.position)],
    )


def _sensing(region: Region, kernels: Kernels, polygon: Polygon | None, rounding: float) -> Sensing | None:
    model, obstacles, heading = region.model, region.model.obstacles, region.layout.heading
    if not (obstacles and polygon):
        return None
    sides, radius = len(polygon.normals), float(obstacles.padding)
    travel = max(kernels.farthest[:sides])
    clear = travel + max(kernels.standoffs[:sides])
    slack = (polygon.stretch - 1) * clear + min(kernels.standoffs[:sides])
    angle = None
    if heading:
        (symbol,) = region.layout.vehicle.system.coordinates[heading.cos].expression.free_symbols
        angle = ([x.symbol for x in model.states].index(symbol), *map(polygon.position.index, heading.axes))
    margin = max(radius, travel / 16)
    return Sensing(
        robot_radius=obstacles.robot_radius,
        padding=obstacles.padding,
        speed=obstacles.speed,
        range=_short(polygon.stretch * (polygon.stretch * clear + radius + kernels.pace * float(obstacles.age))),
        extent=max(float(slack) / _RESERVES - polygon.allowance, 0) / (rounding * _TERMS_OF_AN_EXTENT),
        heading=angle,
        lookahead=_short(max(travel, 5 * (radius + margin))),
        margin=_short(margin),
    )


def _short(size: float) -> float:
    return float(round_outward((0, size), _DIGITS)[1])


def _fence_lines(region: Region, kernels: Kernels, rounding: float) -> list[Line]:
    lines = []
    for place, fence in enumerate(region.layout.fences, len(region.lattice)):
        weighted = zip(fence.weights, region.model.states, strict=True)
        bounded = sum(abs(float(weight)) * max(map(abs, x.bounds)) for weight, x in weighted if not x.is_free)
        terms = bounded + _DRIFT_OF_TERMS * kernels.farthest[place] * float(sum(map(abs, fence.weights)))
        allowance = kernels.reach.outputs["reach"][place].error + rounding * terms
        lines.append(Line(fence.name, fence.weights, fence.offset, allowance))
    return lines


def _lines(model: Model, fences: Sequence[Fence]) -> list[Line]:
    errors = (sum(abs(w) * error for w, error in zip(f.weights, model.estimation, strict=True)) for f in fences)
    return [
        Line(f.name, f.weights, f.offset, error=float(e) * HIGHER_ORDERS) for f, e in zip(fences, errors, strict=True)
    ]


@library_defaults()
def derive_stopping_spec(certificate: Certificate, precision: Precision) -> StoppingSpec:
    """This layer proves nothing about the certificate: `codegen.build` does that first."""
    model, region, report = certificate.model, Region(certificate), StoppingReport.of(certificate)
    layout, system = region.layout, region.layout.vehicle.system
    inputs, rounding = input_set(system, precision), (_ROUNDINGS + len(model.states)) * precision.unit
    stops, guarded = _keeping(layout, inputs, precision)
    builder, graph = KernelBuilder(region, guarded, precision), Graph(precision)
    x = state_nodes(graph, {state: outer_bounds(state, precision) for state in model.states})
    z = {index: coordinate_node(graph, system.coordinates[index], x) for index in builder.used}
    kernels = builder.build([node.bounds for node in z.values()])
    if not all(size < precision.huge for size in (*kernels.standoffs, *kernels.farthest)):
        raise InputError(
            f"{model.source}: the filter's margins overflow in {precision.name} precision. Shorten sample_time, or "
            "narrow the disturbances."
        )
    polygon = _polygon(region, kernels, rounding, builder.used)
    scaled: list[sympy.Expr] = [(c.expression - c.center) / c.scale for c in system.coordinates]
    return StoppingSpec(
        **common_fields(certificate, precision),
        inputs=inputs,
        backup_text=report.backup,
        guarantee=report.guarantee,
        passive=layout.passive,
        rest_speed=report.rest_speed,
        brakes=brakes_of(layout.vehicle, inputs, precision),
        stops=stops,
        limited=sorted({place_of(model, edge)[0] for edge in layout.limits if edge in layout.kept_edges}),
        sums=_lines(model, [_limit_fence(layout, edge) for edge in layout.limits if edge not in layout.kept_edges]),
        polygon=polygon,
        sensing=_sensing(region, kernels, polygon, rounding),
        fences=_fence_lines(region, kernels, rounding),
        guarded=_lines(model, guarded),
        coordinates={index: str(scaled[index]) for index in z},
        lift=Function({"x": list(x.values())}, {"z": list(z.values()) or [graph.zero]}),
        kernels=kernels,
        rounding=rounding,
        face_derivatives=None if model.obstacles else face_derivatives(region, precision),
        state_derivatives=None if model.obstacles else state_derivatives(model, precision),
    )

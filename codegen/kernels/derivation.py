"""From a certificate to the specification of its filter."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from codegen.defaults import library_defaults
from codegen.kernels.barrier_kernels import GroupBuilder
from codegen.kernels.blurred_kernels import BlurredBuilder
from codegen.kernels.coordinates import coordinate_node, outer_bounds, state_nodes
from codegen.kernels.equalities import residual_function
from codegen.kernels.graph import Function, Graph, Node
from codegen.kernels.inputs import input_set
from codegen.kernels.limits import limits_of, wall_barrier
from codegen.kernels.polynomials import terms_of, value_at
from codegen.kernels.precision import DOUBLE, Precision
from codegen.kernels.spec import BarrierGroup, FilterSpec, NamedRange, Statement
from codegen.kernels.tracing import enclose, function_of
from codegen.kernels.tuning import CHEAPEST, Array, tune
from codegen.kernels.varying_limits import varying_rows
from synth.certificate import Certificate
from synth.certificate_data import stated_guarantees
from synth.coverage import combined
from synth.edge_report import EdgeReport
from synth.errors import InputError, ProofError
from synth.model import Model, Variable
from synth.model.tolerances import START_IF_INEXACT, tolerances_in_words
from synth.proof.conditions import WITNESS_TOLERANCE
from synth.proof.tube import reserve_of
from synth.representations import lift
from synth.representations.invariants import with_invariants
from synth.representations.numeric import evaluate, lift_states, sample_states
from synth.representations.system import Polynomial, PolynomialSystem
from synth.systems import PIECEWISE_METHODS

_SAMPLES = 4000
_TUNING_SAMPLES = 400
_MOST_LOST_TO_ROUNDING = 0.05  # of the certified set


def _too_thin(precision: Precision, cause: str) -> InputError:
    remedy = "Use --precision double, or synthesise" if precision is not DOUBLE else "Synthesise"
    return InputError(
        f"the certificate's margin is too thin for {precision.name} precision: {cause}. "
        f"{remedy} it again with a lower degree, a smaller domain or a shorter sample time."
    )


def used_coordinates(system: PolynomialSystem, polynomials: Sequence[Polynomial]) -> list[int]:
    """Those that the polynomials read, and all that their motion depends on."""
    used: set[int] = set()
    pending = list(polynomials)
    while pending:
        degrees = pending.pop().degrees()[: len(system.coordinates)]
        for index in {index for index, degree in enumerate(degrees) if degree > 0} - used:
            used.add(index)
            pending += [part for piece in system.pieces for part in (piece.drift[index], *piece.gains[index])]
    return sorted(used) or list(system.active)


def _witness(system: PolynomialSystem, z: Mapping[int, Node], parts: Sequence[Polynomial]) -> Function:
    inputs, point = [], list(z.values())
    graph = point[0].graph
    for part, u in zip(parts, cycle(system.inputs)):
        w = value_at(graph, terms_of(graph, part, list(z), len(system.coordinates)), point)
        inputs.append(w * Fraction(u.scale) + Fraction(u.center))
        if not inputs[-1].error <= WITNESS_TOLERANCE * u.scale:
            raise _too_thin(graph.precision, f"rounding moves the witness for {u.name} further than is proved safe")
    return Function({"z": point}, {"u": inputs})


def _extremes(model: Model, states: Array) -> Array:
    """Samples moved to corners and edges of the domain, where a hold is hardest to enclose."""
    states, rng = states[-_TUNING_SAMPLES // 2 :], np.random.default_rng(1)
    low, high = np.array([x.bounds for x in model.states]).T
    movable = [not x.is_angle and not any(e.has(x.symbol) for e in model.equalities) for x in model.states]
    return np.where((rng.random(states.shape) < 0.8) & movable, np.where(states < (low + high) / 2, low, high), states)


def _check_margin(
    certificate: Certificate,
    precision: Precision,
    groups: Sequence[BarrierGroup],
    of_barriers: Sequence[BarrierGroup],
    points: Array,
) -> None:
    allowance, reserve = max(group.value_allowance for group in of_barriers), reserve_of(certificate)
    # The reserve keeps the next status OK, which a delay or an error gives up anyway.
    if (
        certificate.guarantees.recursively_feasible
        and certificate.model.is_state_exact
        and not 2 * allowance <= reserve
    ):
        raise _too_thin(
            precision, f"B is rounded by up to {allowance:.1e}, over half of its reserve, {float(reserve):.1e}"
        )
    if any(group.rounding_cost == np.inf for group in groups):
        raise _too_thin(precision, "the bound on its rounding errors overflows")
    costs = np.array([[group.rounding_cost] for group in of_barriers])
    values = np.array([evaluate(barrier.polynomial, points) for barrier in certificate.barriers])
    certified, kept = (np.count_nonzero(combined(values - cost, certificate.alternatives) >= 0) for cost in (0, costs))
    if certified - kept > max(_MOST_LOST_TO_ROUNDING * certified, 2) or (certified and not kept):
        raise _too_thin(precision, f"rounding would cost {1 - kept / certified:.0%} of the certified set")


def _statement(certificate: Certificate) -> Statement:
    model, guarantees, edges = certificate.model, stated_guarantees(certificate), EdgeReport.of(certificate)

    def ranges(variables: Sequence[Variable]) -> list[NamedRange]:
        return [NamedRange(x.name, x.bounds, x.is_angle, x.is_free) for x in variables]

    return Statement(
        description=model.description,
        method=certificate.method,
        digest=certificate.digest,
        states=ranges(model.states),
        inputs=ranges(model.inputs),
        disturbances=ranges(model.external_disturbances),
        dynamics=[str(rate) for rate in model.true_dynamics],
        enclosures=list(map(str, model.enclosures)),
        input_faces=[f"({', '.join(map(str, row))}) . u <= {limit}" for row, limit in model.input_rows],
        varying_limits=[limit.text for limit in model.varying_rows],
        equalities=[f"{equality} = 0" for equality in model.equalities],
        safe_set=list(dict.fromkeys(model.keep_text)),
        parameters={name: str(value) for name, value in model.parameters.items()},
        closed=guarantees.closed,
        recursively_feasible=guarantees.recursively_feasible,
        robust=guarantees.robust,
        kept_limits=edges.kept,
        open_edges=edges.open,
        warning=edges.warning,
        tolerances=tolerances_in_words(model),
        is_state_exact=model.is_state_exact,
        is_data_exact=model.is_data_exact,
        start=START_IF_INEXACT if model.delay else "",
    )


def common_fields(certificate: Certificate, precision: Precision) -> dict[str, Any]:
    """Those of `Spec`, but for the inputs."""
    model = certificate.model
    groups = {"x": model.states, "u": model.inputs, "d": model.external_disturbances}
    symbols = {name: [variable.symbol for variable in group] for name, group in groups.items()}
    return {
        "statement": _statement(certificate),
        "precision": precision,
        "sample_time": model.sample_time,
        "jitter": model.jitter,
        "delay": model.delay,
        "errors": [
            precision.up(error + 4 * Fraction(precision.unit) * (error + Fraction(max(map(abs, x.bounds)))))
            if error
            else 0.0
            for x, error in zip(model.states, model.estimation, strict=True)
        ],
        "gamma": min(precision.nearest(model.gamma), precision.down(1 / model.latency)),
        "domain": [outer_bounds(x, precision) for x in model.states],
        "mid_disturbance": [enclose((d.low + d.high) / 2)[0] for d in model.external_disturbances],
        "dynamics": function_of(symbols, {"rate": model.true_dynamics}, precision),
    }


def exact_system(certificate: Certificate) -> PolynomialSystem:
    """The certificate's coordinates with their exact dynamics, whatever the method."""
    lifted = lift(certificate.model, keep_angles=certificate.method in PIECEWISE_METHODS)
    system = with_invariants(lifted, certificate.system.invariants)
    if system.coordinates != certificate.system.coordinates:
        raise ProofError(
            "the certificate's coordinates are not its method's. Make it again with `python -m synth run`."
        )
    return system


@library_defaults()
def derive_spec(certificate: Certificate, precision: Precision = DOUBLE) -> FilterSpec:
    """This layer proves nothing about the certificate: `codegen.build` does that first."""
    model, barriers, system = certificate.model, certificate.barriers, exact_system(certificate)
    polynomials = [barrier.polynomial for barrier in barriers]
    leaders = [i for i, b in enumerate(barriers) if b.witness and certificate.guarantees.recursively_feasible]
    witnesses = [part for leader in leaders for part in barriers[leader].witness]
    inputs = input_set(system, precision)
    limits = limits_of(certificate, system, inputs, precision)
    walls = [wall_barrier(system, name) for name in limits.walls]
    faces = [part for limit in system.varying_limits for part in (*limit.row, limit.bound)]
    used = used_coordinates(system, [*polynomials, *witnesses, *walls, *faces])
    graph = Graph(precision)
    x = state_nodes(graph, {x: outer_bounds(x, precision) for x in model.states})
    z = {index: coordinate_node(graph, system.coordinates[index], x) for index in used}
    states = sample_states(model, _SAMPLES, np.random.default_rng(0))
    points = lift_states(system, states)

    # Barriers of one degree share their code, and so do the walls.
    degrees = [polynomial.total_degree() for polynomial in polynomials]
    kinds = list(dict.fromkeys(degrees))
    places = [(kinds.index(degree), degrees[:index].count(degree)) for index, degree in enumerate(degrees)]
    members = [[p for p in polynomials if p.total_degree() == degree] for degree in kinds]
    typical, extreme = points[:_TUNING_SAMPLES, used].T, lift_states(system, _extremes(model, states))[:, used].T
    # Single precision is for small chips, where flash counts for more than the speed of the derivatives.
    derivatives_alone = precision is DOUBLE and len(barriers) == 1
    groups, unvalidated = [], False
    for group in filter(None, [*members, walls]):
        kind = GroupBuilder if model.is_state_exact else BlurredBuilder
        make = partial(kind, system, group, {index: node.bounds for index, node in z.items()}, precision)
        builder = make(CHEAPEST)
        if model.is_state_exact:
            trial = tune(builder, typical, extreme)
            builder = make(trial.truncation, trial.wants_backstop)
            unvalidated |= trial.unvalidated > 0 and builder.backstop is None
        groups.append(builder.build(derivatives_alone))
    _check_margin(certificate, precision, groups, [groups[group] for group, _ in places], points)

    scaled = [(c.expression - c.center) / c.scale for c in system.coordinates]
    return FilterSpec(
        **common_fields(certificate, precision),
        inputs=inputs,
        limits=limits,
        coordinates={index: str(scaled[index]) for index in used},
        seams=builder.seams,
        groups=groups,
        places=places + [(len(kinds), row) for row in range(len(walls))],
        alternatives=certificate.alternatives if certificate.alternatives > 1 else 0,
        lift=Function({"x": list(x.values())}, {"z": list(z.values())}),
        residuals=residual_function(model, states, precision),
        leaders=leaders,
        witness=_witness(system, z, witnesses) if leaders else None,
        unvalidated=unvalidated,
        varying=varying_rows(system, x, z, precision),
    )

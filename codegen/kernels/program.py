"""All the arithmetic of one filter, as graphs and constants."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import cycle

import numpy as np

from codegen.defaults import library_defaults
from codegen.kernels.barrier_kernels import Family
from codegen.kernels.coordinates import coordinate_node, outer_bounds, state_nodes
from codegen.kernels.equalities import residual_function
from codegen.kernels.graph import Function, Graph, Node
from codegen.kernels.inputs import InputSet, input_set
from codegen.kernels.limits import Limits, limits_of
from codegen.kernels.polynomials import terms_of, value_at
from codegen.kernels.precision import DOUBLE, Precision
from codegen.kernels.tracing import function_of
from codegen.kernels.tuning import CHEAPEST, Array, tune
from synth.certificate import Certificate
from synth.errors import InputError, ProofError
from synth.model import Model
from synth.proof.conditions import RESERVE, WITNESS_TOLERANCE
from synth.representations import lift
from synth.representations.numeric import evaluate, lift_states, sample_states
from synth.representations.system import Polynomial, PolynomialSystem
from synth.systems import PIECEWISE_METHODS

_SAMPLES = 4000
_TUNING_SAMPLES = 400
_MOST_LOST_TO_ROUNDING = 0.05  # of the certified set


@dataclass(frozen=True)
class Program:
    certificate: Certificate
    precision: Precision
    system: PolynomialSystem  # with the exact dynamics, whatever the method
    used: Sequence[int]  # which of its coordinates the array `z` holds
    families: Sequence[Family]
    places: Sequence[tuple[int, int]]  # each barrier's family, and its row in that family's table
    lift: Function  # x -> z
    dynamics: Function  # x, u, d -> rate
    residuals: Function | None  # x -> each equality's residual, over its tolerance
    leaders: Sequence[int]  # the barriers whose witnesses the filter may fall back to
    witness: Function | None  # z -> the input of each leader in turn
    inputs: InputSet
    limits: Limits
    wall_family: Family | None  # of `limits.walls`
    domain: Sequence[tuple[float, float]]
    unvalidated: bool  # eta was found to be infinite somewhere in the domain

    def operations_used(self) -> set[str]:
        functions = [self.lift, self.dynamics, self.residuals, self.limits.turning]
        functions += [family.derivatives() for family in self.families]
        return {node.op for function in functions if function for node in function.schedule()}


def _polynomial_function(
    system: PolynomialSystem, used: Sequence[int], z: Sequence[Node], polynomials: Sequence[Polynomial]
) -> Function:
    graph = z[0].graph
    values = [value_at(graph, terms_of(graph, p, used, len(system.coordinates)), z) for p in polynomials]
    return Function({"z": z}, {"values": values})


def _too_thin(precision: Precision, cause: str) -> InputError:
    remedy = "Use --precision double, or synthesise" if precision is not DOUBLE else "Synthesise"
    return InputError(
        f"the certificate's margin is too thin for {precision.name} precision: {cause}. "
        f"{remedy} it again with a lower degree, a smaller domain or a shorter sample time."
    )


def _used_coordinates(system: PolynomialSystem, polynomials: Sequence[Polynomial]) -> list[int]:
    """Those that the polynomials read, and all that their motion depends on."""
    used: set[int] = set()
    pending = list(polynomials)
    while pending:
        degrees = pending.pop().degrees()[: len(system.coordinates)]
        for index in {index for index, degree in enumerate(degrees) if degree > 0} - used:
            used.add(index)
            pending += [part for piece in system.pieces for part in (piece.drift[index], *piece.gains[index])]
    return sorted(used) or list(system.active)


def _witness(system: PolynomialSystem, used: Sequence[int], z: Sequence[Node], parts: Sequence[Polynomial]) -> Function:
    inputs = []
    for w, u in zip(_polynomial_function(system, used, z, parts).outputs["values"], cycle(system.inputs)):
        inputs.append(w * Fraction(u.scale) + Fraction(u.center))
        if not inputs[-1].error <= WITNESS_TOLERANCE * u.scale:
            raise _too_thin(w.graph.precision, f"rounding moves the witness for {u.name} further than is proved safe")
    return Function({"z": z}, {"u": inputs})


def _extremes(model: Model, states: Array) -> Array:
    """Samples moved to corners and edges of the domain, where a hold is hardest to enclose."""
    states, rng = states[-_TUNING_SAMPLES // 2 :], np.random.default_rng(1)
    low, high = np.array([x.bounds for x in model.states]).T
    movable = [not x.is_angle and not any(e.has(x.symbol) for e in model.equalities) for x in model.states]
    return np.where((rng.random(states.shape) < 0.8) & movable, np.where(states < (low + high) / 2, low, high), states)


def _check_margin(program: Program, points: Array) -> None:
    certificate, precision = program.certificate, program.precision
    allowance = max(family.value_allowance for family in program.families)
    if certificate.guarantees.recursively_feasible and not 2 * allowance <= RESERVE:
        raise _too_thin(precision, f"B is rounded by up to {allowance:.1e}, over half of its reserve, {RESERVE}")
    costs = np.array([[program.families[family].rounding_cost] for family, _ in program.places])
    values = np.array([evaluate(barrier.polynomial, points) for barrier in certificate.barriers])
    combine = np.any if certificate.is_bank else np.all
    certified, kept = (np.count_nonzero(combine(values >= level, axis=0)) for level in (0, costs))
    if not np.isfinite(costs).all() or (program.wall_family and program.wall_family.rounding_cost == np.inf):
        raise _too_thin(precision, "the bound on its rounding errors overflows")
    if certified - kept > max(_MOST_LOST_TO_ROUNDING * certified, 2) or (certified and not kept):
        raise _too_thin(precision, f"rounding would cost {1 - kept / certified:.0%} of the certified set")


@library_defaults()
def compile_program(certificate: Certificate, precision: Precision = DOUBLE) -> Program:
    """This layer proves nothing about the certificate: `codegen.build` does that first."""
    model, barriers = certificate.model, certificate.barriers
    system = lift(model, keep_angles=certificate.method in PIECEWISE_METHODS)
    if system.coordinates != certificate.system.coordinates:
        raise ProofError(
            "the certificate's coordinates are not its method's. Make it again with `python -m synth run`."
        )
    polynomials = [barrier.polynomial for barrier in barriers]
    leaders = [i for i, b in enumerate(barriers) if b.witness and certificate.guarantees.recursively_feasible]
    witnesses = [part for leader in leaders for part in barriers[leader].witness]
    rates = [rate for barrier in barriers for rate in barrier.rates]  # which a sweep may use in place of gamma
    inputs = input_set(system, precision)
    limits = limits_of(certificate, system, inputs, precision)
    walls = list(limits.walls.values())
    used = _used_coordinates(system, [*polynomials, *rates, *witnesses, *walls])
    graph = Graph(precision)
    domain = {x: outer_bounds(x, precision) for x in model.states}
    x = state_nodes(graph, domain)
    z = [coordinate_node(graph, system.coordinates[index], x) for index in used]
    bounds = {index: node.bounds for index, node in zip(used, z, strict=True)}
    states = sample_states(model, _SAMPLES, np.random.default_rng(0))
    points = lift_states(system, states)

    degrees = [polynomial.total_degree() for polynomial in polynomials]
    kinds = list(dict.fromkeys(degrees))
    groups = [[p for p in polynomials if p.total_degree() == degree] for degree in kinds]
    makers = [partial(Family, system, group, bounds, precision) for group in [*groups, walls] if group]
    typical, extreme = points[:_TUNING_SAMPLES, used].T, lift_states(system, _extremes(model, states))[:, used].T
    trials = [tune(make(CHEAPEST), typical, extreme) for make in makers]
    families = [make(trial.truncation, trial.wants_backstop) for make, trial in zip(makers, trials, strict=True)]
    symbols = {"x": model.states, "u": model.inputs, "d": model.disturbances}
    program = Program(
        certificate=certificate,
        precision=precision,
        system=system,
        used=used,
        families=families[: len(kinds)],
        places=[(kinds.index(degree), degrees[:index].count(degree)) for index, degree in enumerate(degrees)],
        lift=Function({"x": list(x.values())}, {"z": z}),
        dynamics=function_of(
            {name: [v.symbol for v in group] for name, group in symbols.items()}, {"rate": model.dynamics}, precision
        ),
        residuals=residual_function(model, states, precision),
        leaders=leaders,
        witness=_witness(system, used, z, witnesses) if leaders else None,
        inputs=inputs,
        limits=limits,
        wall_family=families[-1] if walls else None,
        domain=list(domain.values()),
        unvalidated=any(t.unvalidated and not f.backstop for t, f in zip(trials, families, strict=True)),
    )
    _check_margin(program, points)
    return program

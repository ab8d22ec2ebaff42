"""The estimate of the largest safe set beside hj_reachability's, and our certificate beside both.

Both grids have the same number of nodes and the certificate's kept edges, and their times are CPU seconds. The
certificate's are by the clock. Needs the `bench` extra.
"""

import argparse
import sys
import time
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import sympy

import synth
from synth import estimate_largest_set
from synth.coverage import barrier_values, coverage_samples
from synth.proof.edges import limit_edges, place_of
from synth.representations import lift
from synth.representations.numeric import lift_states, state_function, typical_speed

ROOT = Path(__file__).parents[1]
MODELS = [ROOT / "examples" / f"{name}.toml" for name in ("double_integrator", "pendulum")]
MODELS += [ROOT / "benchmarks" / "models" / f"{name}.toml" for name in ("boat", "pursuit", "cartpole")]
COLUMNS = ["Model", "Nodes", "hj_reachability", "Seconds", "Our estimate", "Seconds", "Agreement", "Certificate"]
COLUMNS += ["First, s", "In all, s", "Certified, but outside hj_reachability's"]
# The horizon grows in legs, in units of the time to cross half a range, until one takes under this share of the set.
LEG, MOST_LEGS, SETTLED = 0.5, 40, 0.001
SCALE_SAMPLES, QUICK_EFFORT = 2000, 0.1
# The value jumps at the edge of an unstable system's set. Unclipped, its deep side would drag the boundary inwards.
BAND = 0.25


def peer_dynamics(model: synth.Model) -> Any:
    import hj_reachability as hj
    import jax.numpy as jnp

    states, inputs, gusts = ([x.symbol for x in group] for group in (model.states, model.inputs, model.disturbances))
    rates = sympy.Matrix(model.true_dynamics)

    def function(matrix: sympy.Matrix) -> Callable[..., Any]:
        entries = sympy.lambdify(states, matrix.tolist(), "jax", cse=True)
        return lambda self, state, time: jnp.array(entries(*state), dtype=float)

    def box(bounds: list[tuple[float, float]]) -> Any:
        return hj.sets.Box(*jnp.array(bounds or [(0.0, 0.0)]).T)

    drift = function(rates.subs(dict.fromkeys([*inputs, *gusts], 0)))

    class Dynamics(hj.ControlAndDisturbanceAffineDynamics):
        control_jacobian = function(rates.jacobian(inputs))
        disturbance_jacobian = function(rates.jacobian(gusts or [sympy.Dummy()]))

        def open_loop_dynamics(self, state: Any, time: Any) -> Any:
            return drift(self, state, time)[:, 0]

    return Dynamics("max", "min", box([u.bounds for u in model.inputs]), box([d.bounds for d in model.disturbances]))


def peer_set(model: synth.Model, edges: Sequence[str], shape: Sequence[int], states: np.ndarray) -> tuple[Any, float]:
    """Which of the states hj_reachability finds safe at its default accuracy, and its seconds without compiling.

    It extrapolates past an open edge, where our game ends. The two agree unless leaving is a state's only escape.
    """
    import hj_reachability as hj
    import jax
    import jax.numpy as jnp

    places = [(model.states[index], side) for index, side in (place_of(model, edge) for edge in edges)]
    margins = state_function(model, [*model.keep, *(x.high - x.symbol if s else x.symbol - x.low for x, s in places)])
    few, system = states[:SCALE_SAMPLES], lift(model)
    leg = LEG / typical_speed(system, lift_states(system, few))
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(
        hj.sets.Box(*np.array([x.bounds for x in model.states]).T),
        tuple(shape),
        periodic_dims=tuple(index for index, x in enumerate(model.states) if x.is_angle),
    )
    values = jnp.array((margins(np.asarray(grid.states)) / margins(few).std(axis=0)).min(axis=-1)).clip(-BAND, BAND)
    settings = hj.SolverSettings(hamiltonian_postprocessor=hj.solver.backwards_reachable_tube)
    dynamics = peer_dynamics(model)

    def earlier(values: Any, duration: float) -> Any:
        return hj.step(settings, dynamics, grid, 0.0, values, -duration, progress_bar=False).block_until_ready()

    earlier(values, 0.0)  # compiles
    began = time.process_time()
    for _ in range(MOST_LEGS):
        before, values = int((values >= 0).sum()), earlier(values, leg)
        if before - int((values >= 0).sum()) <= SETTLED * before:
            break
    seconds = time.process_time() - began
    return np.asarray(jax.vmap(grid.interpolate, (None, 0))(values, states)) >= 0, seconds


def keepable_limits(model: synth.Model) -> list[str]:
    """The edges that a certificate would keep, where there is none to ask."""
    limits = limit_edges(lift(model))
    return limits if estimate_largest_set(model, limits, effort=QUICK_EFFORT).share else []


def row(path: Path, arguments: argparse.Namespace) -> list[str]:
    model, certificate = synth.load_model(path), None
    if arguments.certificates:
        try:
            certificate = synth.synthesize(model, time_limit=arguments.time_limit)
        except synth.SynthesisError as error:
            print(error, file=sys.stderr)
    edges = None if certificate else keepable_limits(model)
    began = time.process_time()
    ours = estimate_largest_set(certificate or model, edges, effort=arguments.effort)
    seconds, states = time.process_time() - began, coverage_samples(model)
    nodes = ours.resolution.split()[1]
    theirs, their_seconds = peer_set(model, ours.kept_edges, [int(count) for count in nodes.split("x")], states)
    cells = [model.name, nodes, f"{theirs.mean():.1%}", f"{their_seconds:.1f}", f"{ours.share:.1%}", f"{seconds:.1f}"]
    cells.append(f"{np.mean(theirs == ours.contains(states)):.1%}")
    if certificate is None:
        return [*cells, "none", "", "", ""]
    record, outside = certificate.record, np.mean((barrier_values(certificate, states) >= 0) & ~theirs)
    times = [f"{record['history'][0][0]:.1f}", f"{record['seconds']:.0f}"]
    return [*cells, f"{certificate.coverage:.1%}", *times, f"{outside:.2%}"]


def main() -> None:
    parser, names = argparse.ArgumentParser(description=__doc__), [path.stem for path in MODELS]
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--effort", type=float, default=1.0, help="scales the number of nodes of both grids")
    parser.add_argument("--time-limit", type=float, help="seconds for each synthesis")
    parser.add_argument("--no-certificates", dest="certificates", action="store_false", help="compare only the grids")
    arguments = parser.parse_args()
    if not find_spec("hj_reachability"):
        parser.exit(3, "hj_reachability is not installed. Install this package's `bench` extra.\n")
    print(f"| {' | '.join(COLUMNS)} |\n|---|{'--:|' * (len(COLUMNS) - 1)}")
    try:
        for path in MODELS:
            if path.stem in arguments.only:
                print(f"| {' | '.join(row(path, arguments))} |", flush=True)
    except synth.InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()

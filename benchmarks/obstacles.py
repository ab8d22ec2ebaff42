"""The rover's filter among many obstacles, beside cbfpy and beside `ct_ldbb`: `python -m benchmarks.obstacles`."""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np

import codegen
from benchmarks.casadi_peer import Loop, best_times
from benchmarks.kernels import Job, workload
from benchmarks.python_peers import CBFPY_BARRIERS, CBFPY_SOLVERS, cbfpy_rover
from benchmarks.scans import Calls, calls_in, disks, hemmed_in, random_ranges, room
from benchmarks.tables import rounded

CALLS = 64
SCANS = {
    "A furnished room": partial(calls_in, room),
    "Random ranges": partial(calls_in, random_ranges),
    "Every point near the robot": hemmed_in,
}
COUNTS = (100, 1_000, 10_000, 100_000)


def figures(*values: float) -> str:
    return " | ".join(rounded(*values))


def in_c(rover: codegen.Kernels, calls: Calls) -> Job:
    """Each row of the loop's `u` holds a command, and then that call's balls."""
    name, (count, balls, _) = rover.name, calls.balls.shape
    call = f"{name}_world world = {{u + {rover.nu}, {balls}, NULL, 0, NULL, 0}};"
    call += f"out[0] = {name}_filter(x, u, &world, out + 1, NULL);"
    loop = Loop(rover.source.files, f"{name}.c", call, calls.x, np.c_[calls.u_nom, calls.balls.reshape(count, -1)])
    results = loop.results()
    assert not results[:, 0].any() and (results[:, 1 : 1 + rover.nu] != calls.u_nom).any(axis=1).mean() >= 1 / 2
    return loop.results


def beside_cbfpy(rover: codegen.Kernels) -> Iterator[str]:
    import jax

    calls = calls_in(disks, rover, 200, CALLS)
    rows = list(zip(*calls, strict=True))
    on_device = jax.device_put(rows)  # which spares it a copy

    def each(peer: object) -> Job:
        return lambda: [peer(*row).block_until_ready() for row in on_device]

    solvers = {key: options for key, options in CBFPY_SOLVERS.items() if key != "ElastiQP" or find_spec("elastiqp")}
    jobs = {
        f"{solver}, {barrier}": each(cbfpy_rover(rover.model, calls.balls[0], barrier, options))
        for solver, options in solvers.items()
        for barrier in CBFPY_BARRIERS
    }
    ours = {
        "from Python": lambda: [rover.filter(x, u, balls=balls) for x, u, balls in rows],
        "in C": in_c(rover, calls),
    }
    times = {key: time / CALLS * 1e6 for key, time in best_times(ours | jobs, 6, in_a_row=3).items()}
    yield "| 200 disks, ours | µs | cbfpy, jitted | µs | Times faster |\n|---|--:|---|--:|--:|"
    for own in ours:
        for solver in dict.fromkeys(key.split(",")[0] for key in jobs):
            least = min(time for key, time in times.items() if key.startswith(solver))
            yield f"| One call {own} | {figures(times[own])} | {solver} | {figures(least, least / times[own])} |"


def beside_ct(rover: codegen.Kernels) -> Iterator[str]:
    ct = codegen.build("ct_ldbb")
    x, u = workload(ct)
    step = Loop(ct.source.files, f"{ct.name}.c", f"out[0] = {ct.name}_filter(x, u, out + 1, NULL);", x, u)
    jobs = {title: in_c(rover, make(rover, 1000, CALLS)) for title, make in SCANS.items()}
    times = best_times({"ct": step.run, **jobs}, 150, in_a_row=2)
    yield "| 1,000 points, in C | µs | A `ct_ldbb` step, µs | Times as long |\n|---|--:|--:|--:|"
    for title in jobs:
        own, other = times[title] / CALLS * 1e6, times["ct"] / len(x) * 1e6
        yield f"| {title} | {figures(own, other, own / other)} |"


def by_count(rover: codegen.Kernels) -> Iterator[str]:
    """The same rooms, with each point repeated, so that the calls differ in nothing but the count."""
    calls = calls_in(room, rover, COUNTS[0], 16)
    repeated = partial(np.repeat, calls.balls, axis=1)
    jobs = {str(count): in_c(rover, calls._replace(balls=repeated(count // COUNTS[0]))) for count in COUNTS}
    times = best_times(jobs, 50, in_a_row=2)
    yield "| Points in a room | µs | ns a point |\n|--:|--:|--:|"
    for count in COUNTS:
        time = times[str(count)] / len(calls.x)
        yield f"| {count:,} | {figures(time * 1e6, time * 1e9 / count)} |"


def main() -> None:
    rover = codegen.build("rover")
    for table in (beside_cbfpy, beside_ct, by_count):
        print(*table(rover), sep="\n", end="\n\n", flush=True)


if __name__ == "__main__":
    main()

"""The export of a stopping certificate: its self-test, its example, and its cost on a board."""

import json
import re

import numpy as np
import pytest

from tests.export.machines import CROSS_TOOLS, Board, Host, on_its_longest_path, workload
from tests.export.robots import SOME_ROBOTS
from tests.export.subjects import board, edited_copy, exported, host, scale_largest
from tests.export.tools import need, run
from tests.export.worlds import World, cluttered, hugging
from tests.release.recorded import PROGRAMS


@pytest.fixture(autouse=True)
def compiler():
    need("gcc")


def selftest(machine):
    return machine.execute(machine.export.file("_selftest.c"))


def assert_fails(result, check):
    assert result.returncode == 1 and re.search(f"FAILED: .*{check}", result.stdout), result.stdout


@pytest.mark.parametrize(
    ("subject", "kernel", "factor", "check"),
    [
        (("flyer", "double"), "reach", 1 + 1e-9, "(barrier|stopping_region)"),
        (("follower", "single"), "reach", 0.999, "barrier"),
        (("follower", "single"), "backup", 0.99, "backup"),
        (("flyer", "double"), "growth", 1.01, "changed a safe command"),
    ],
)
def test_the_selftest_notices_a_changed_coefficient(subject, kernel, factor, check, tmp_path):
    original = exported(*subject)
    copy = edited_copy(original, tmp_path / "copy", ".c", scale_largest(original.name, kernel, factor))
    assert_fails(selftest(Host(copy, tmp_path)), check)


def _filter(body):
    start = "const R w[2] = {nom[0], nom[1]}; S s;"
    end = "if (i) i->intervened = u[0] != w[0] || u[1] != w[1]; return s;"
    return f"filter: S spoilt(const R *x, const R *nom, const W *o, R *u, I *i) {{ {start} {body} {end} }}"


# Each stands between the self-test and one function of the filter, and spoils its result.
_SPOILERS = {
    "barrier": "barrier: R spoilt(const R *x, const W *o) { return REAL(x, o) + (o->wall_count ? 1e-4f : 0); }",
    "backup": "backup: void spoilt(const R *x, R *u) { REAL(x, u); u[1] += 1e-3f; }",
    "stopping_region": "stopping_region: void spoilt(const R *x, R n[16][2], R *b) { REAL(x, n, b); b[3] -= 1e-3f; }",
    "rk4": "rk4: void spoilt(const R *x, const R *u, R dt, R *next) { REAL(x, u, dt * 1.01f, next); }",
    "list of balls": "barrier: R spoilt(const R *x, const W *o) { W v = *o; v.ball_count -= v.ball_count > 9;"
    " return REAL(x, &v); }",
    "changed a safe command": _filter("s = REAL(x, w, o, u, i); u[0] *= 0.999f;"),
    "cannot show to be safe": _filter("s = REAL(x, w, o, u, i); if (!s) REAL(x, w, 0, u, 0);"),
    "through a wall": _filter("s = REAL(x, w, o, u, i); if (!s && o && o->wall_count) REAL(x, w, 0, u, 0);"),
    "status": _filter("REAL(x, w, o, u, i); s = 0;"),
    "state that is not finite": _filter("s = REAL(x, w, o, u, i); if (s == 4 && !o) u[0] = 0.1f;"),
    "obstacle that is not finite": _filter("s = REAL(x, w, o, u, i); if (s == 4 && o) s = 2;"),
    "negative radius": _filter("s = REAL(x, w, o && o->ball_count && o->balls[2] == -1 ? 0 : o, u, i);"),
    "normal is zero": _filter("s = REAL(x, w, o && o->wall_count && o->walls[2] == -1 ? 0 : o, u, i);"),
    "closed loop": _filter("s = REAL(x, w, o, u, i); if (o && o->ball_count && o->wall_count) u[0] = w[0];"),
}


@pytest.mark.parametrize("check", _SPOILERS)
def test_each_check_can_fail(check, tmp_path):
    machine = host("unicycle", "single")
    name, (function, spoiler) = machine.export.name, _SPOILERS[check].split(": ", 1)
    types = {"real": "R", "status": "S", "info": "I", "world": "W"}
    (tmp_path / "spoilt.c").write_text(
        f'#include "{name}.h"\n'
        + "".join(f"typedef {name}_{long} {short};\n" for long, short in types.items())
        + f"static {spoiler.replace('REAL', f'{name}_{function}')}\n"
        + f'#define {name}_{function} spoilt\n#include "{name}_selftest.c"\n'
    )
    assert_fails(machine.execute("-w", tmp_path / "spoilt.c"), check)


@pytest.mark.parametrize(("target", "precision"), [*SOME_ROBOTS[1:], ("rover", "single")])
def test_in_the_example_only_the_filtered_robot_stays_clear(target, precision):
    machine = host(target, precision)
    result = machine.execute(machine.export.file("_example.c"))
    rows = np.array([line.split() for line in result.stdout.splitlines() if re.match(r" +\d", line)], dtype=float)
    assert result.returncode == 0 and len(rows) == 21 and rows[:, 1].min() >= 0 > rows[:, 2].min(), result.stdout
    if machine.export.source.spec.sensing:
        gaps = rows[:, 3]
        assert 0 < gaps[-1] < gaps[0] / 4 and gaps[-1] == pytest.approx(gaps[-2], rel=0.01), result.stdout


def test_a_program_of_the_release_runs_on_a_certificate_without_obstacles(tmp_path):
    export = exported("follower", "double", "unit")
    program = Host(export, tmp_path).link(
        "-DUNIT_SELFTEST_NO_MAIN", PROGRAMS / "firmware.c", export.file("_selftest.c")
    )
    _, far, near = map(json.loads, run(program, 1, 50, 1, 2, 0.1, 1).splitlines())
    assert (far["status"], far["u"], near["status"]) == (0, [1], 2) and near["u"][0] < 0


@pytest.mark.parametrize(
    "build", [("rover", "single", "M4F"), ("flyer", "double", "M7"), ("follower", "single", "M4F")]
)
def test_the_selftest_passes_on_a_board(build):
    need(*CROSS_TOOLS)
    result = selftest(board(*build))
    assert result.returncode == 0 and "self-test passed" in result.stdout, result.stdout


def test_a_changed_coefficient_fails_on_a_board(tmp_path):
    need(*CROSS_TOOLS)
    original = exported("follower", "single")
    copy = edited_copy(original, tmp_path / "copy", ".c", scale_largest(original.name, "reach", 1.001))
    assert_fails(selftest(Board(copy, tmp_path, "M4F")), "barrier")


def test_the_rover_links_neither_a_heap_nor_double_arithmetic():
    need(*CROSS_TOOLS)
    image = board("rover", "single", "M4F").alone("filter", "barrier", "backup", "stopping_region", "detour", "rk4")
    symbols = run("arm-none-eabi-nm", image)
    assert "rover_detour" in symbols and not re.findall(r"alloc|sbrk|__aeabi_(?:c?d\w+|\w+2d)\b", symbols)


def test_the_stack_does_not_grow_with_the_count():
    need(*CROSS_TOOLS)
    machine, rng = board("flyer", "double", "M7"), np.random.default_rng(0)
    states, commands = workload(machine.export.source.certificate, 4)
    few = list(cluttered(machine.export.source, states, 20, rng))
    many = [World(*(np.tile(rows, (100, 1)) for rows in world)) for world in few]
    steps = machine.trace(np.tile(states, (2, 1)), np.tile(commands, (2, 1)), worlds=few + many).reshape(2, -1)
    assert (steps["stack"][1] == steps["stack"][0]).all() and (steps["u"][1] == steps["u"][0]).all()
    assert (steps["instructions"][1] > 20 * steps["instructions"][0]).all()


def test_a_scan_of_360_near_points_fits_a_cortex_m4f(tmp_path):
    """These are counts, the same on every host, and not timings."""
    need(*CROSS_TOOLS)
    export = exported("rover", "single")
    states, commands = workload(export.source.certificate, 40)
    worlds = hugging(export.source, states, 360, np.random.default_rng(0))
    steps = Board(on_its_longest_path(export, tmp_path / "copy"), tmp_path, "M4F").trace(
        states, commands, worlds=worlds
    )
    assert set(steps["status"].flat) == {0} and steps["barrier"].max() < 0.05
    assert steps["instructions"].max() <= 120_000 and steps["stack"].max() <= 4_000

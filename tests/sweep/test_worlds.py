"""Sweeps of stopping certificates."""

import json
import pickle

import numpy as np
import pytest

from codegen.cli import app
from codegen.sweep.demo import demonstrate
from codegen.sweep.engine.batches import Batch, run_batch
from codegen.sweep.engine.records import OUTCOMES, fields_of, tabulate
from codegen.sweep.engine.runner import Runner
from codegen.sweep.reporting.shapes import distances
from synth.console import run_app
from synth.errors import InputError
from tests.sweep.models import constant, findings
from tests.sweep.robots import drone, follower, unicycle

ONE_START = [[1, 0, 0]]


def test_a_filter_without_run_time_obstacles_is_swept_like_any_other():
    result = follower().sweep(runs=64, keep_runs=True)
    assert result.verdict == "safe" and result.ok_steps == result.filter_steps == 64 * 200
    assert (follower().barrier(result.per_run["start"][::2]) < 1e-5).all()
    assert findings(follower().sweep(runs=64, filter="lambda")) == findings(result)
    assert follower().sweep(runs=64, pursue=True, filter="none").broken_constraints == 64
    assert follower().sweep(runs=64, noise=0.1).to_dict()["outside_guarantee"] == ["state noise"]
    assert "unsafe after" in demonstrate(follower(), pursue=True)[0]


def test_the_window_of_a_free_state_is_no_edge():
    result = follower().sweep(starts=[[99, 0], [1e4, 0]], controller=constant(-1))
    assert result.safe == 2 and result.replay(0).states[-1, 0] > 110


@pytest.mark.parametrize("robot", [unicycle, drone])
def test_hostile_runs_in_random_worlds_are_safe_with_the_filter_and_crash_without(robot):
    options = {"runs": 40, "hostile": True, "world": "random", "steps": 400}
    result = robot().sweep(**options, keep_runs=True)
    assert result.verdict == "safe" and result.certified_starts == 40
    assert result.metrics["least_clearance"].median < 0.01
    for run in range(4):
        trajectory = result.replay(run)
        assert 0 <= robot().barrier(trajectory.states[0], **trajectory.obstacles()) < (np.inf if run % 2 else 1e-5)
    assert robot().sweep(**options, pursue=True, filter="none").broken_constraints >= 36


@pytest.mark.parametrize(("robot", "fleet"), [(unicycle, 3), (drone, 1)])
def test_a_replay_agrees_with_the_exported_filter_and_with_other_geometry(robot, fleet):
    kernels = robot()
    result = kernels.sweep(runs=4, hostile=True, world="random", fleet=fleet, steps=100, keep_runs=True)
    for number in range(4):
        first = result.replay(number)
        assert min(run.clearance.min() for run in (first, *first.others)) == result.per_run["least_clearance"][number]
        for run in (first, *first.others):
            for sample in range(0, 100, 7):
                point, world = 5 * sample, run.obstacles(sample)
                x = run.states[point]
                answer = kernels.filter(x, run.u_nom[point], **world)
                assert answer.status == run.status[point] and answer.u == pytest.approx(run.u[point], abs=1e-9)
                assert run.barrier[point] == pytest.approx(answer.barrier, abs=1e-9)
                gap = distances(x[: kernels.dimension], **world) - float(kernels.model.obstacles.robot_radius)
                gap = min(gap, x[2] - 50) if robot is drone else gap
                assert gap - 0.03 < run.clearance[point] <= gap + 1e-12


def test_a_world_follows_from_the_seed_and_the_run_alone():
    options = {"runs": 40, "hostile": True, "world": "random", "fleet": 2, "steps": 30, "keep_runs": True}
    one, several = (unicycle().sweep(**options, threads=threads) for threads in (1, 3))
    assert one.per_run.tobytes() == several.per_run.tobytes()
    worker = Runner(unicycle(), pickle.loads(pickle.dumps(one._runner.plan)))
    assert (run_batch(worker, Batch(17, 5, None), True)[1]["start"] == one.per_run["start"][17:22]).all()
    shorter, other = unicycle().sweep(**options | {"runs": 8}), unicycle().sweep(**options, seed=1)
    balls = [result.replay(run).obstacles()["balls"] for result, run in ((one, 7), (shorter, 7), (one, 6), (other, 7))]
    assert [np.array_equal(balls[0], each) for each in balls[1:]] == [True, False, False]


@pytest.mark.parametrize("touches", [True, False])
@pytest.mark.parametrize("shape", ["balls", "segments"])
def test_a_contact_between_two_points_of_the_grid_is_found(shape, touches):
    """The grid has points at x = 0.5 and 0.51, and the robot is clear at both."""
    height = 60 + (0.09999 if touches else 0.10001)
    world = {shape: [[0.505, 0, height, 0]] if shape == "balls" else [[0.505, -1, height, 0.505, 1, height, 0]]}
    result = drone().sweep(starts=[[0, 0, 60, 0]], controller=constant(1, 0, 0), filter="none", world=world, steps=20)
    run = result.replay(0)
    assert distances(run.states[:, :3], **run.obstacles()).min() > 0.1
    assert result.broken_constraints == result.violations == touches


def test_a_contact_at_rest_is_counted_apart_and_one_in_motion_is_a_violation():
    world = {"balls": np.array([[1.5, 0, 0.1, -0.2, 0]]), "walls": [-1, 0, -0.9]}  # it cannot back away
    options = {"starts": ONE_START, "world": world, "steps": 60}
    result = unicycle().sweep(**options, controller=constant(0.2, 0))
    assert (result.contacts_at_rest, result.verdict, result.has_failed) == (1, "safe", False)
    assert result.uncertified_steps and result.to_dict()["passive"] and not result.to_dict()["outside_guarantee"]
    assert "No violation of passive safety" in str(result) and "PASSIVE SAFETY" in str(result)
    assert unicycle().sweep(**options, controller=constant(0.001, 0), filter="none").violations == 1


def test_random_obstacles_keep_to_their_speed_and_chase_in_hostile_runs():
    options = {"runs": 30, "starts": "random", "steps": 600, "world": {"random": {"balls": 4, "moving": 1}}}
    hostile = unicycle().sweep(**options, hostile=True)
    run = hostile.replay(0)
    steps = np.diff([run.obstacles(sample)["balls"][:, :2] for sample in range(601)], axis=0)
    assert np.linalg.norm(steps, axis=2).max() == pytest.approx(0.2 * 0.05, rel=1e-9)
    assert hostile.contacts_at_rest > 2 * unicycle().sweep(**options, controller=constant(0, 0)).contacts_at_rest + 5


def test_obstacles_that_are_faster_than_declared_are_flagged_and_do_harm():
    fast = unicycle().sweep(runs=40, hostile=True, world={"random": {"speed": 2}})
    assert fast.to_dict()["outside_guarantee"] == ["fast obstacles"] and fast.broken_constraints
    assert "faster than [obstacles] speed = 0.2" in " ".join(str(fast).split())
    listed = drone().sweep(runs=1, steps=1, world={"balls": [[0, 0, 0, 1, 0, 0, 0.01]]})
    assert listed.to_dict()["outside_guarantee"] == ["fast obstacles"]


def test_a_fleet_swaps_places_and_is_flagged_only_if_it_outruns_the_declared_speed():
    result = unicycle().sweep(fleet=4, world={}, steps=150)
    assert result.verdict == "safe" and result.filter_steps == 6 * 4 * 150 and not result.fast_fleets
    run = result.replay(0)
    assert np.allclose([robot.states[0, :2] for robot in (run, *run.others)], [[1, 0], [0, 1], [-1, 0], [0, -1]])
    assert run.to_csv().splitlines()[0].endswith(",robot") and run.to_csv().count("\n") == 1 + 4 * len(run.time)
    assert unicycle().sweep(fleet=4, world={}, filter="none").broken_constraints == 6
    flown = drone().sweep(runs=2, fleet=2, steps=5)
    assert flown.fast_fleets == 2 and flown.to_dict()["outside_guarantee"] == ["fast fleet"]


def test_the_steering_aid_leads_both_kinds_of_controller_round_an_obstacle():
    def controller(x, goal):
        error = np.angle(np.exp(1j * (np.arctan2(*(goal - x[:, :2]).T[::-1]) - x[:, 2])))
        return np.column_stack([0.2 * np.maximum(np.cos(error), 0) ** 4, 4 * error])

    assert unicycle().sweep().reached == 0
    assert unicycle().sweep(detour=True).reached == unicycle().sweep(detour=True, controller=controller).reached == 6


@pytest.mark.parametrize(
    ("robot", "field", "outcome"),
    [
        (drone, "uncertified_steps", "violation"),
        (drone, "out_of_domain_steps", "violation"),
        (unicycle, "uncertified_steps", "safe"),
        (unicycle, "broke_limit", "violation"),
    ],
)
def test_what_contradicts_the_guarantee(robot, field, outcome):
    record = np.array([[name in ("certified", "steps", field) for name in fields_of(True)]], float)
    table = tabulate(0, np.zeros((1, 3)), record, 0.05, False, robot().certificate.guarantees, True)
    assert OUTCOMES[table["outcome"][0]] == outcome


@pytest.mark.parametrize(
    ("robot", "options", "message"),
    [
        (follower, {"world": "random"}, r"Add an \[obstacles\] table"),
        (follower, {"fleet": 2}, r"Add an \[obstacles\] table"),
        (drone, {"detour": True}, "needs a goal"),
        (unicycle, {"detour": True, "hostile": True}, "these runs are hostile"),
        (unicycle, {"fleet": 0}, "from 1 to 100"),
        (unicycle, {"fleet": 2, "starts": ONE_START}, "one for each robot"),
        (unicycle, {"world": np.zeros((1, 3))}, "by name"),
        (unicycle, {"world": {"balls": [[0, 0, 9]], "region": [[0, 1]] * 2}, "hostile": True}, "more free room"),
    ],
)
def test_bad_options_are_refused(robot, options, message):
    with pytest.raises(InputError, match=message):
        robot().sweep(**options)


def test_the_commands_take_a_world_and_draw_it(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("codegen.building.build", lambda *_, **__: unicycle())
    (tmp_path / "<b>.csv").write_text("x,y,radius,x_normal,y_normal,offset\n0,0,0.2,,,\n,,,0,1,2\n")

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["codegen", *arguments])
        with pytest.raises(SystemExit) as stop:
            run_app(app, "codegen")
        return stop.value.code, capsys.readouterr().out

    status, out = run("sweep", "u", "--world", "<b>.csv", "--fleet", "2", "--detour", "--report", "r.html", "--json")
    facts, page = json.loads(out), (tmp_path / "r.html").read_text()
    assert (status, facts["fleet"], facts["detour"], facts["passive"]) == (0, 2, True, True)
    assert "among 1 ball, 1 wall" in page and "PASSIVE SAFETY" in page and "stopping region" in page
    assert run("sweep", "u", "--world", "<b>.csv", "--csv", "<b>.csv")[0] == 2
    status, out = run("demo", "u")
    assert status == 0 and "###" in out and "passive safety" in out


def test_three_dimensions_are_drawn_as_a_projection(tmp_path):
    drone().sweep(runs=1, steps=40).save_picture(tmp_path / "p.svg")
    assert (tmp_path / "p.svg").read_text().count("#e8960c") > 10  # the stopping regions

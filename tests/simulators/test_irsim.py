"""examples/irsim_turtlebot/."""

import re
import runpy
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import liftguard
from tests.export.tools import lacking

FOLDER = Path(__file__).parents[2] / "examples/irsim_turtlebot"


@pytest.fixture
def example():
    if find_spec("irsim") is None:
        lacking("not installed: ir-sim")
    return SimpleNamespace(**runpy.run_path(str(FOLDER / "run.py")))


def test_the_certificate_is_for_the_model_file():
    certificate = liftguard.load_certificate(FOLDER / "turtlebot.json")
    assert certificate.model.tables == liftguard.load_model(FOLDER / "turtlebot.toml").tables
    assert certificate.guarantees.closed and certificate.guarantees.recursively_feasible


def test_the_model_declares_the_errors_that_the_example_has(example):
    model, laser = liftguard.load_model(FOLDER / "turtlebot.toml"), example.furnish(seed=0).robot.lidar
    east, north, heading = example.ODOMETRY_ERROR[:3]
    sideways = heading * example.TOP_VELOCITY[0] * example.STEP
    assert all(np.array(model.estimation, float) >= example.ODOMETRY_ERROR + sideways * np.array([1, 1, 0, 0, 0]))
    assert model.obstacles.range_error >= 7 * laser.std + np.hypot(east, north) + heading * example.HORIZON
    assert model.obstacles.age >= (example.STEPS_PER_SCAN + 1) * model.sample_time
    assert laser.angle_std == 0 and laser.range_max > example.HORIZON


def test_the_segments_cover_a_corner_that_points_between_two_beams(example):
    import shapely

    scan = example.furnish(seed=0).get_lidar_scan()
    angles = np.linspace(scan["angle_min"], scan["angle_max"], len(scan["ranges"]))
    assert np.allclose(np.diff(angles, append=angles[0] + 2 * np.pi), np.radians(1))
    ends = example.HORIZON * np.column_stack([np.cos(angles), np.sin(angles)])
    beams = shapely.linestrings(np.stack([np.zeros_like(ends), ends], axis=1))
    random, scanner, is_deep = np.random.default_rng(0), shapely.Point(0, 0), []
    for _ in range(200):
        corner = np.array([random.uniform(0.8, 1) * example.HORIZON, random.uniform(-0.005, 0.005)])
        edges = random.uniform(-np.pi / 2, 0) + np.array([0, np.pi / 2])
        first, second = random.choice([0.011, 0.1], (2, 1)) * np.column_stack([np.cos(edges), np.sin(edges)])
        box = shapely.Polygon([corner, corner + first, corner + first + second, corner + second])
        ranges = np.fmin(scanner.distance(box.intersection(beams)), example.HORIZON)
        seen = shapely.Polygon(example.laser_points(scan | {"ranges": ranges}, np.zeros(3)))
        assert not seen.buffer(-example.BEAM_GAP_COVER).intersects(box)
        is_deep.append(seen.buffer(-example.BEAM_GAP_COVER / 4).intersects(box))
    assert any(is_deep)


def test_only_the_filter_avoids_crashes_and_only_the_euler_terms_explain_its_log(
    example, request, tmp_path, monkeypatch, capsys
):
    runs, log = 200 if request.config.getoption("--long") else 2, tmp_path / "log.csv"
    monkeypatch.setattr("sys.argv", ["run.py", "--runs", str(runs), "--log", str(log)])
    example.main()
    text = capsys.readouterr().out
    assert re.findall(r"(\d+) of \d+ runs crash", text) == [str(runs), "0"]
    assert float(re.findall(r"mean speed is ([\d.]+)", text)[1]) > 0.1
    assert f"{runs} of {runs} runs start at an OK" in text
    assert "\nWITHIN" in text
    log.write_text("".join(log.read_text().splitlines(keepends=True)[:50]))
    assert liftguard.audit(FOLDER.parent / "turtlebot.toml", log).verdict == "outside"

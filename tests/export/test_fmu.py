"""The FMU, as FMPy sees it."""

import zipfile

import numpy as np
import pytest

from codegen import build_cache
from codegen.building import describe, export, export_files
from codegen.emit.folder import write_export
from codegen.targets.fmu.variables import identifiers
from synth.errors import InputError
from tests.delay.models import kernels_of
from tests.export.subjects import exported
from tests.export.tools import lacking

OK, BAD_INPUT, LATE = 0, 4, 5
CART, POINT = ("cart", "double"), ("point", "single")


@pytest.fixture
def fmpy():
    try:
        import fmpy.validation
    except ImportError:
        lacking("not installed: FMPy")
    return fmpy


class Unit:
    def __init__(self, fmpy, subject, folder, kind="CoSimulation"):
        source = exported(*subject).source if isinstance(subject, tuple) else subject
        self.path, self.step = export(source, folder, "fmu")[0], float(source.spec.sample_time)
        description = fmpy.read_model_description(self.path)
        self.variables = {variable.name: variable for variable in description.modelVariables}
        self.fmu = fmpy.instantiate_fmu(fmpy.extract(self.path, folder / "unpacked"), description, kind)
        self.restart()

    def restart(self, **parameters):
        self.fmu.reset()
        self.fmu.setupExperiment()
        self.set(parameters)
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()

    def set(self, values):
        for name, value in values.items():
            getattr(self.fmu, f"set{self.variables[name].type}")([self.variables[name].valueReference], [value])

    def get(self, name):
        return getattr(self.fmu, f"get{self.variables[name].type}")([self.variables[name].valueReference])[0]


def test_timing_of_cosimulation(fmpy, tmp_path, capfd):
    unit, state = Unit(fmpy, CART, tmp_path), {"state.p": 0, "state.v": 0}
    assert fmpy.validation.validate_fmu(str(unit.path)) == []
    for is_promised in (False, True):
        unit.restart(filter_steps_first=is_promised)
        unit.set({"state.p": 0})
        assert unit.get("status") == LATE  # the other is not connected
        unit.set(state)
        assert unit.get("status") == OK
        unit.fmu.doStep(0, unit.step)
        assert unit.get("status") == (OK if is_promised else LATE)
        unit.fmu.doStep(unit.step, unit.step / 2)
        assert unit.get("status") == LATE
    assert "(LATE)" in capfd.readouterr().out
    for time, step in ((0, unit.step * 1.00001), (0, np.nan), (unit.step, unit.step)):
        unit.restart()
        unit.set(state)
        with pytest.raises(Exception, match="fmi2DoStep failed"):
            unit.fmu.doStep(time, step)
        assert unit.get("status") == LATE


def test_a_declared_delay_and_jitter_cover_a_late_step(fmpy, tmp_path):
    unit, step = Unit(fmpy, kernels_of("braking").source, tmp_path), 0.025
    unit.set({"state.p": 0, "state.v": 0})
    unit.fmu.doStep(0, step)
    assert unit.get("status") == OK
    unit.fmu.doStep(step, step)
    assert unit.get("status") == LATE


def test_model_exchange_holds_its_output_and_refuses_a_missed_sample(fmpy, tmp_path):
    unit = Unit(fmpy, CART, tmp_path, "ModelExchange")
    suffix = exported(*CART).source.spec.statement.inputs[0].name
    times, wanted = [0, 10 * unit.step], f"nominal.{suffix}"
    columns = [(name, float) for name in ("time", "state.p", "state.v", wanted)]
    ramp = np.array([(times[0], 0, 0, 0), (times[1], 0, 0, -0.01)], columns)
    options = {"fmi_type": "ModelExchange", "input": ramp, "stop_time": times[1], "record_events": False}
    result = fmpy.simulate_fmu(unit.path, output_interval=unit.step / 4, **options)
    assert (result["status"] == OK).all()
    assert np.unique(result[f"filtered.{suffix}"])[::-1][:10] == pytest.approx(-0.001 * np.arange(10))
    unit.fmu.enterContinuousTimeMode()
    unit.fmu.setTime(1.01 * unit.step)
    with pytest.raises(Exception, match="failed"):
        unit.fmu.completedIntegratorStep()


def test_a_closed_loop_stops_before_the_last_ball_and_bad_counts_are_never_ok(fmpy, tmp_path):
    unit = Unit(fmpy, POINT, tmp_path)
    assert fmpy.validation.validate_fmu(str(unit.path)) == []
    counts, position = {"ball_count": 360, "segment_count": 0, "wall_count": 0}, np.zeros(2)
    unit.set({"state.int": 0, "state._u03b8_": 0, "nominal.NULL": 1})
    assert unit.get("status") == BAD_INPUT
    unit.set(counts)
    assert unit.get("status") == BAD_INPUT  # the rows are not set
    unit.set({f"balls[{row},{j}]": value for row in range(1, 361) for j, value in ((1, -9), (3, 0.5))})
    unit.set({"balls[360,1]": 1.5})
    for sample in range(60):
        unit.set({"state.int": position[0], "state._u03b8_": position[1]})
        assert unit.get("status") == OK
        position += unit.step * np.array([unit.get("filtered.NULL"), unit.get("filtered.world")])
        assert np.hypot(position[0] - 1.5, position[1]) >= 0.5
        unit.fmu.doStep(sample * unit.step, unit.step)
    assert position[0] > 0.8
    for bad in ({"ball_count": 361}, {"ball_count": -1}, {"segment_count": 2**31 - 1}, {"wall_count": 17}):
        unit.set(counts | bad)
        assert (unit.get("status"), unit.get("filtered.NULL")) == (BAD_INPUT, 0)


def test_escaped_names_stay_distinct():
    assert identifiers(["θ", "u03b8", "u03b8_", "v"]) == ["u03b8__", "u03b8", "u03b8_", "v"]


def test_the_bytes_repeat_and_survive_the_cache(tmp_path, monkeypatch):
    source = exported(*CART).source
    built = describe(source, "fmu")
    build_cache.remember(built, tmp_path / "entry.json")
    assert build_cache.recall(tmp_path / "entry.json").files == built.files
    monkeypatch.setenv("LIFTGUARD_CACHE", str(tmp_path))
    assert export_files(source, "fmu") == built.files


def test_without_a_compiler_it_holds_its_sources(tmp_path, monkeypatch, capsys):
    source = exported(*CART).source
    monkeypatch.setenv("CC", "no-such-compiler")
    with zipfile.ZipFile(export(source, tmp_path, "fmu")[0]) as archive:
        assert {name.partition("/")[0] for name in archive.namelist()} == {
            "modelDescription.xml",
            "sources",
            "documentation",
        }
    assert "holds only its sources" in capsys.readouterr().err


def test_line_endings_count_in_a_binary_file(tmp_path):
    for content in (b"\xff\r\n", b"\xff\n"):
        write_export(tmp_path, {"a.fmu": content}, ["a.fmu"])
    (tmp_path / "a.fmu").write_bytes(b"\xff\r\n")
    with pytest.raises(InputError, match="has been edited"):
        write_export(tmp_path, {"a.fmu": b"new"}, ["a.fmu"])

"""The packages under test, each exported and compiled once, and a control loop around one that needs no ROS."""

import sys
from collections import deque
from functools import cache
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

from codegen.building import export, generate
from codegen.targets.ros2.files import package_name
from synth.model import Model
from tests.export.robots import HOSTILE, PLANE
from tests.export.subjects import scratch
from tests.export.tools import STRICT, need, run
from tests.ros2 import room

ROOT = Path(__file__).parents[2]


def model_of(states, inputs, dynamics, **tables):
    core = {"name": "base", "states": states, "inputs": inputs, "dynamics": dynamics, "filter": {"sample_time": 0.05}}
    return Model.from_tables(core | {"obstacles": {"position": ["x", "y"], "robot_radius": 0.2}} | tables)


def _omni():
    """Its states and inputs are in an unusual order."""
    dynamics = {"h": "w", "y": "f*sin(h) + s*cos(h)", "x": "f*cos(h) - s*sin(h)"}
    inputs = {"w": [-1, 1], "s": [-0.3, 0.3], "f": [-0.5, 0.5]}
    return model_of({"h": "angle"} | dict(reversed(PLANE.items())), inputs, dynamics, description=HOSTILE)


@cache
def exported(target):
    if target == "omni":
        source = generate(_omni(), "Omni__", None, "single", False)
    else:
        model = target if target == "rover" else ROOT / "examples" / f"{target}.toml"
        source = generate(model, target, None, "double", False)
    folder = scratch("liftguard-ros2-") / target
    export(source, folder, "ros2")
    return SimpleNamespace(source=source, folder=folder, name=package_name(source.name))


@cache
def loaded(target):
    """The package's modules by name, and its library."""
    need("cc")
    package, path = exported(target), scratch("liftguard-ros2-") / f"{target}.so"
    sources = (f"filter/{package.source.name}.c", "identity.c")
    run("cc", *STRICT, "-shared", "-fPIC", "-Ifilter", *sources, "-o", path, "-lm", cwd=package.folder)
    sys.path.append(str(package.folder))
    names = ("drive", "guard", "library", "model", "odometry", "scans", "settings")
    modules = {name: import_module(f"{package.name}.{name}") for name in names}
    sys.path.remove(str(package.folder))
    return SimpleNamespace(**modules, path=path, compiled=modules["library"].Library(path))


class Loop:
    """Odometry comes with each step and a scan with every third, both `age` steps late."""

    def __init__(self, target="rover", robot=None, scanner=None, age=0, **settings):
        package = loaded(target)
        self.settings = package.settings.Settings(**settings)
        self.guard = package.guard.Guard(package.compiled, self.settings)
        self.robot, self.scanner = robot or room.Robot(), scanner or {}
        self.past, self.decisions = deque(maxlen=age + 1), []

    def run(self, seconds, command=(2.0, 0.0, 0.0), period=None, **faults):
        """A fault, `odometry` or `scan`, is a function that edits the message, or None to drop it."""
        robot, period = self.robot, period or self.settings.period
        for _ in range(round(seconds / period)):
            self.past.append((robot.time, robot.pose, robot.speeds))
            time, pose, speeds = self.past[0]
            messages = {"odometry": room.odometry(time, pose, speeds)}
            if len(self.decisions) % 3 == 0:
                messages["scan"] = room.scan(time, robot.walls, pose, **self.scanner)
            for kind, message in messages.items():
                if edit := faults.get(kind, id):
                    edit(message)
                    getattr(self.guard, f"take_{kind}")(message)
            if command:
                self.guard.take_command(room.twist(*command), robot.time)
            self.decisions.append(self.guard.step(robot.time))
            robot.drive(self.decisions[-1].twist, period)
        return self.decisions[-1]

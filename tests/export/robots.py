"""Small models with stopping certificates, each found in a second or two. They use every branch of the templates."""

from synth.model import Model

HOSTILE = '*/ #error no\n") message(FATAL_ERROR ${x}) ??/ <script>alert(1)</script> | `c` [l](x) ![i](y) *e* &amp; \\'
PLANE = {"x": "free", "y": "free"}


def _model(name, states, inputs, dynamics, **tables):
    core = {"name": name, "states": states, "inputs": inputs, "dynamics": dynamics, "filter": {"sample_time": 0.05}}
    return Model.from_tables(core | tables)


def _point():
    """Only free states, under names and a description that C, CMake or Markdown would mistake for their own."""
    return _model(
        "point",
        {"int": "free", "_θ_": "free"},
        {"NULL": [-1, 1], "world": [-1, 1]},
        {"int": "NULL", "_θ_": "world"},
        obstacles={"position": ["int", "_θ_"]},
        description=HOSTILE,
    )


def _unicycle():
    """Its inputs are velocities within a polytope, and its obstacles move."""
    return _model(
        "unicycle",
        PLANE | {"h": "angle"},
        {"v": [-0.5, 0.5], "w": [-2, 2]},
        {"x": "v*cos(h)", "y": "v*sin(h)", "h": "w"},
        constraints={"inputs": ["4*v + w <= 3"]},
        obstacles={"position": ["x", "y"], "robot_radius": 0.1, "speed": 0.25},
    )


def _flyer():
    """In three dimensions, above a floor."""
    return _model(
        "flyer",
        PLANE | {"z": "free", "_vz_": [-1, 2]},
        {"vx": [-1, 1], "vy": [-1, 1], "a": [-2, 2]},
        {"x": "vx", "y": "vy", "z": "_vz_", "_vz_": "a"},
        safety={"keep": ["z >= -1"]},
        obstacles={"position": ["x", "y", "z"], "robot_radius": 0.25},
    )


def _follower():
    """No position, and a speed that has drag and cannot reverse."""
    states, dynamics = {"v": [0, 3], "gap": "free"}, {"v": "a - v^2/10", "gap": "-v"}
    return _model("follower", states, {"a": [-1, 1]}, dynamics, safety={"keep": ["gap + 1 >= v/2"]})


def _diver():
    """A fixed ball in three dimensions."""
    inputs, keep = {name: [-1, 1] for name in "abc"}, ["x^2 + y^2 + (z - 1)^2 >= 4"]
    return _model("diver", PLANE | {"z": "free"}, inputs, {"x": "a", "y": "b", "z": "c"}, safety={"keep": keep})


ROBOTS = {"point": _point, "unicycle": _unicycle, "flyer": _flyer, "follower": _follower, "diver": _diver}
# For the slower tools.
SOME_ROBOTS = [("point", "double"), ("unicycle", "single"), ("flyer", "double"), ("follower", "single")]

"""The reaches and the filter's bounds on one hold, against the model's text and a library's integrator."""

import math
from fractions import Fraction
from functools import cache
from itertools import product

import numpy as np
import pytest
from flint import fmpq_mpoly_ctx
from hypothesis import given
from hypothesis import strategies as st

from codegen.kernels.inputs import input_set
from codegen.kernels.numeric import evaluate
from codegen.kernels.precision import DOUBLE, SINGLE
from codegen.kernels.rounding import Enclosure
from codegen.stopping.brakes import brakes_of
from codegen.stopping.kernels import KernelBuilder
from codegen.stopping.sizes import chebyshev_sum
from synth.errors import InputError
from synth.resolution import resolve
from synth.stopping.harmonics import harmonics
from synth.stopping.layout import Heading
from synth.stopping.region import Arithmetic, Region
from synth.stopping.scene import edge_fence
from tests.stopping.forging import CART, SEARCHED, UNICYCLE, brake, forged, laid_out, model_of, searched, speed_of
from tests.stopping.theory import Theory, arbitrary_factors, spread

NUMPY = Arithmetic(float, lambda *values: np.max(np.broadcast_arrays(*values), axis=0))
RING = fmpq_mpoly_ctx.get(("z", 3), "degrevlex")
polynomials = st.dictionaries(st.tuples(*[st.integers(0, 5)] * 3), st.integers(-9, 9), max_size=5).map(RING.from_dict)
INSTANTS = np.linspace(0, 1, 17)
NOISE = 1e-10  # of the integrator


def value_of(polynomial, *point):
    return sum(float(c) * math.prod(z ** int(n) for z, n in zip(point, m, strict=True)) for m, c in polynomial.terms())


@given(polynomials, st.floats(-4, 4), st.floats(-1, 1))
def test_harmonics_sum_to_their_polynomial(polynomial, angle, other):
    series = harmonics(polynomial, Heading((0, 1), cos=2, sin=0))
    total = sum(
        value_of(a, 0, other, 0) * math.cos(m * angle) + value_of(b, 0, other, 0) * math.sin(m * angle)
        for m, (a, b) in series.items()
    )
    assert total == pytest.approx(value_of(polynomial, math.sin(angle), other, math.cos(angle)), abs=1e-12)
    assert not series[0][1]


@given(polynomials)
def test_the_chebyshev_sum_lies_between_a_polynomial_and_the_sum_of_its_coefficients(polynomial):
    grid = np.meshgrid(*[np.cos(np.linspace(0, np.pi, 13))] * 3)
    largest, crude = np.abs(value_of(polynomial, *grid)).max(), float(sum(map(abs, polynomial.coeffs())))
    assert largest <= chebyshev_sum(polynomial) <= 1.011 * crude


def test_the_chebyshev_sum_is_tight_where_coefficients_cancel():
    x, y, _ = RING.gens()
    assert 1 <= chebyshev_sum((16 * x**5 - 20 * x**3 + 5 * x) * (2 * y**2 - 1)) < 1.02


class Vehicle:
    """A certificate's region, as functions of the states along the last axis."""

    def __init__(self, certificate):
        self.theory, self.region = Theory(certificate), Region(certificate)
        self.normals = np.array([[float(face.scale * w) for w in face.weights] for face in self.region.faces])

    def reaches(self, x):
        z = self.theory.lift(x.reshape(-1, x.shape[-1])).T
        reaches = np.broadcast_arrays(z[0], *self.region.reaches(dict(enumerate(z)), NUMPY))[1:]
        return np.transpose(reaches).reshape(*x.shape[:-1], -1)

    def faces(self, x):
        return x @ self.normals.T + self.reaches(x)


@cache
def vehicle_named(name):
    return Vehicle(resolve(name) if name == "rover" else searched(name))


def test_each_reach_is_the_sum_of_the_bounds_along_the_parts_of_its_normal():
    """The heading is measured from y, the position is in another order, and two clocks run."""
    model = model_of(
        UNICYCLE,
        states={"z": "free", "climb": [-1, 2]},
        dynamics={"x": "v*sin(th)", "y": "v*cos(th)", "z": "climb", "climb": "a - climb"} | {"v": "-v"},
        obstacles={"position": ["z", "x", "y"], "speed": 0.7},
        keep=["x - 2*y + z/2 <= 3", "x + v <= 4"],
    )
    speeds = speed_of(model, {"v": 1}, 0, 1.5, rest=0.1), speed_of(model, {"climb": 1}, -1, 2, rest=0.2)
    layout = laid_out(model, *speeds, passive=True)
    vehicle = Vehicle(forged(layout, arbitrary_factors(layout), creep=0.25))
    bound, x = vehicle.theory.bound, vehicle.theory.sample(np.random.default_rng(0), 50)
    ahead, up, down = map(bound, ("ahead", "z up", "z down"))
    rolling, climbing = bound("time to stop v")(x), bound("time to stop climb")(x)
    expected = []
    for place, (east, north, _, _, upwards, _) in enumerate(vehicle.normals[:-1]):
        turned, level = x - np.eye(6)[2] * math.atan2(east, north), math.hypot(east, north)
        waiting = 0.25 * (level * climbing + abs(upwards) * rolling) + 0.7 * (place < 26) * np.maximum(
            rolling, climbing
        )
        expected.append(level * ahead(turned) + abs(upwards) * (up if upwards > 0 else down)(x) + waiting)
    expected.append(bound("keep 2")(x) + 0.25 * climbing)
    assert np.linalg.norm(vehicle.normals[:26], axis=1) == pytest.approx(np.ones(26))
    assert vehicle.reaches(x) == pytest.approx(np.transpose(expected), abs=1e-12)


@pytest.mark.parametrize("name", ["rover", *SEARCHED])
def test_under_the_held_backup_no_face_advances_and_no_limit_is_crossed(name):
    """With passive safety, a face even retreats as fast as an obstacle can come, until the robot is at rest."""
    vehicle, rng = vehicle_named(name), np.random.default_rng(1)
    theory, obstacles = vehicle.theory, vehicle.region.model.obstacles
    closing = float(obstacles.speed * theory.hold) / (len(INSTANTS) - 1) if obstacles else 0
    rests = np.array([float(speed.rest) for speed in theory.speeds])
    x = theory.sample(rng, 60)
    start, region, paths = x, vehicle.faces(x), []
    assert np.transpose(vehicle.region.backup(list(x.T), NUMPY)) == pytest.approx(theory.backup_input(x))
    for _ in range(math.ceil(4 / theory.hold)):
        paths.append(theory.hold_of(x, theory.backup_input(x), theory.disturbances(rng, len(x)), INSTANTS))
        x = paths[-1][-1]
    path = np.concatenate([[start], *(path[1:] for path in paths)])
    is_moving = (np.abs(theory.speed_values(path)) > rests).any(axis=-1) | (not rests.any())
    assert theory.excess_over_limits(path).max() < NOISE
    assert (np.diff(vehicle.faces(path), axis=0) + closing)[is_moving[1:]].max() < NOISE
    assert (path @ vehicle.normals.T - region)[is_moving].max() < NOISE
    assert (np.abs(theory.speed_values(x)) < rests + 0.02).all()
    if rests.any():
        assert not (is_moving[1:] & ~is_moving[:-1]).any()
        steps = np.linalg.norm(np.diff(path[..., :2], axis=0), axis=-1)[~is_moving[:-1]]
        assert 0.5 < steps.max() / float(theory.hold) * (len(INSTANTS) - 1) / vehicle.region.rest_speed <= 1


@pytest.mark.parametrize("name", ["cart", "rover"])
def test_the_reach_ahead_is_near_the_stopping_distance_of_a_double_integrator(name):
    """Below the knee the speed dies away exponentially, which adds knee^2 / 2 to the travel."""
    vehicle = vehicle_named(name)
    names, knee = [x.name for x in vehicle.theory.states], float(vehicle.theory.speeds[0].brakes[1].knee)
    speed = np.linspace(0, 2, 101)
    reach = vehicle.reaches(np.outer(speed, np.eye(len(names))[names.index("v")]))[:, 0]
    distance = np.where(speed > knee, (speed**2 + knee**2) / 2, speed * knee)
    assert reach[0] == 0
    assert (distance <= reach).all()
    assert reach[-1] < 1.1 * distance[-1]


class Hold:
    """The kernels of a vehicle, and the true motion, from sampled states under sampled inputs."""

    def __init__(self, vehicle, precision=DOUBLE, error=None):
        theory, layout, rng = vehicle.theory, vehicle.region.layout, np.random.default_rng(2)
        bounded = [index for index, x in enumerate(theory.states) if x in theory.ranges]
        limits = [edge_fence(layout.vehicle.model, state, sign) for state, sign in product(bounded, (-1, 1))]
        self.builder = builder = KernelBuilder(vehicle.region, limits, precision)
        kernels = builder.build([Enclosure(-1.0, 1.0, (error or 0) + precision.unit)] * len(builder.used))
        x = theory.sample(rng, 1500)
        u = spread(rng, theory.equations.input_ranges, len(x)).astype(precision.dtype)
        calm = np.tile(np.mean(theory.vertices, axis=0), (len(x), 1))
        paths = [theory.hold_of(x, u, d, INSTANTS) for d in (calm, theory.disturbances(rng, len(x)))]
        # The bounds claim nothing once a limit is crossed.
        stays = (theory.excess_over_limits(np.concatenate(paths)) <= 0).all(axis=0)
        assert stays.sum() > 100
        self.kernels, (self.calm, self.path) = kernels, (path[:, stays] for path in paths)

        def call(function, **arguments):
            pairs = (zip(nodes, arguments[name], strict=False) for name, nodes in function.inputs.items())
            known = {node: value.astype(precision.dtype) for pair in pairs for node, value in pair}
            return {name: evaluate(nodes, known) for name, nodes in function.outputs.items()}

        z = theory.lift(x[stays]).T[builder.used]
        z = np.clip(z + (error or 0) * rng.choice([-1, 1], z.shape), -1, 1)
        self.predicted = call(kernels.predict, z=z, u=u[stays].T)
        before, after = (call(kernels.reach, z=point)["reach"] for point in (z, self.predicted["next"]))
        self.end, self.peak = (
            rows.T for rows in call(kernels.growth, before=before, after=after, **self.predicted).values()
        )
        obstacles = layout.vehicle.model.obstacles
        speeds = [float(obstacles.speed) if obstacles and not face.fence else 0 for face in vehicle.region.faces]
        self.faces = vehicle.faces(self.path) + np.multiply.outer(INSTANTS, speeds)[:, None] * float(theory.hold)
        rows = np.concatenate([self.faces, self.path @ np.array([f.weights for f in limits], dtype=float).T], axis=-1)
        self.growth = rows - rows[0]

    def assert_bounds_growth(self, noise=NOISE):
        assert (self.growth[-1] - self.end).max() <= noise
        assert (self.growth - np.maximum(self.peak, 0)).max() <= noise


def probe(factor="1", low=0, obstacles=None, **dynamics):
    """A bound with a chosen factor for v > 0, in which `e` runs from -1 to 1. The kernels need no proof of it."""
    tables = {
        "states": {"x": "free", "y": "free", "th": "angle", "v": [low, 2], "p": [-1, 1], "q": [-1, 1]},
        "inputs": {"a": [-1, 1]},
        "disturbances": {"d": [-1, 1]} if any("d" in rate for rate in dynamics.values()) else {},
        "dynamics": {"x": "v*(p + q)*cos(th)/1000", "y": "v*(p + q)*sin(th)/1000"} | dict.fromkeys(["th", *"vpq"], "0"),
        "obstacles": UNICYCLE["obstacles"] | (obstacles or {}),
    }
    tables["dynamics"] |= {name: f"{rate} + a/1e9" if name == "v" else rate for name, rate in dynamics.items()}
    model = model_of(tables, dynamics={} if "v" in dynamics else {"v": "a/1e9"})
    layout = laid_out(model, speed_of(model, {"v": 1}, low, 2))
    names = dict(zip(["x", "y", "cos", "sin", "e", "p", "q"], layout.vehicle.system.ring.gens(), strict=True))
    zero = layout.vehicle.system.ring.constant(0)
    return Vehicle(forged(layout, lambda _, side: zero + eval(factor, names) if side[1] > 0 else zero))


# In each, one term of the bound on (e g)'' has nearly all the work.
SAGGING = {
    "e'' g": lambda: probe(v="-p", p="1"),
    "e' g'": lambda: probe("1 - e", low=-6, v="a"),
    "e g''": lambda: probe("2 - 2*p*p", p="a"),
    "e g'', mixed": lambda: probe("1 + p*q", p="a", q="-a"),
    "e g' p''": lambda: probe("1 + p", p="q/10", q="a"),
    "turning": lambda: probe("1 + cos", th="a"),
    "turning faster": lambda: probe("1 + sin", th="p/10", p="a"),
    "e'' past the series": lambda: probe(x="v*cos(th)", y="v*sin(th)", v="p/100", p="q", q="a"),
}


@pytest.mark.parametrize("term", SAGGING)
def test_a_bound_rises_above_its_chord_by_no_more_than_its_sag(term):
    vehicle = SAGGING[term]()
    hold, share = Hold(vehicle), INSTANTS[1:-1, None, None]
    reach = vehicle.reaches(hold.calm)
    needed = ((reach[1:-1] - (1 - share) * reach[0] - share * reach[-1]) / (share * (1 - share))).max(axis=(0, 2))
    assert 0.1 < (needed / (hold.predicted["sags"][0] + 1e-13)).max() <= 1
    hold.assert_bounds_growth()
    bends = np.abs(np.diff(hold.faces, 2, axis=0)) / (float(vehicle.theory.hold) * INSTANTS[1]) ** 2
    is_smooth = (vehicle.theory.speed_values(hold.path) > 0).all(axis=(0, 2))  # there is a corner at rest
    assert bends[:, is_smooth].max() <= hold.kernels.curvature


# In each, one part of the drift or of the displacement has nearly all the work.
DRIFTING = {
    "the series' remainder": lambda: probe("0", v="-v", x="v*cos(th)", y="v*sin(th)"),
    "a disturbance of the position": lambda: probe("0", x="d", y="a"),
    "a disturbance that feeds itself": lambda: probe("0", p="5*p + d"),
    "a disturbed gain": lambda: probe("0", p="d*a", q="p"),
    "a disturbance of the excess": lambda: probe(v="d"),
    "a disturbance of the factor": lambda: probe("1 + p", p="d"),
    "a disturbance of the speed in the factor": lambda: probe("(1 + e)**3", low=-6, v="d"),
    "a disturbance of the heading": lambda: probe("1 + cos", th="d"),
    "a turn back within the hold": lambda: probe("0", x="p", y="q", p="10*a", q="-10*a"),
    "an obstacle's motion": lambda: probe("0", obstacles={"speed": 3}),
}


@pytest.mark.parametrize("name", [*DRIFTING, "rover", *SEARCHED])
def test_the_kernels_bound_each_rows_growth_at_every_instant(name):
    vehicle = DRIFTING[name]() if name in DRIFTING else vehicle_named(name)
    hold = Hold(vehicle)
    hold.assert_bounds_growth()
    count, hold_time = len(vehicle.normals), float(vehicle.theory.hold)
    assert ((hold.faces - hold.path[0] @ vehicle.normals.T).max(axis=(0, 1)) <= hold.kernels.farthest[:count]).all()
    bends = np.abs(np.diff(hold.calm @ vehicle.normals.T, 2, axis=0)) / (hold_time * INSTANTS[1]) ** 2
    assert bends.max() <= hold.kernels.curvature + 1e-6
    # An input that stays put can be shown to, with room to spare.
    assert (np.array(hold.kernels.standoffs) > [hold.builder.drift(row) for row in hold.builder.rows]).all()


@pytest.mark.parametrize("name", ["cart", "curving"])
def test_without_disturbances_the_bound_at_the_end_of_a_hold_is_tight(name):
    hold = Hold(vehicle_named(name))
    assert ((hold.end - hold.growth[-1]).max(axis=0) < np.array(hold.kernels.standoffs) / 4).all()


@pytest.mark.parametrize("error", [None, 1e-4])
@pytest.mark.parametrize("name", ["cart", "curving", "sliding"])
def test_the_kernels_allow_for_their_rounding_and_for_that_of_their_coordinates(name, error):
    vehicle = probe("1 + p", p="q", q="a") if name == "sliding" else vehicle_named(name)
    hold = Hold(vehicle, SINGLE, error)
    hold.assert_bounds_growth(noise=1e-12)
    # One kernel gives the reach both before and after the hold.
    pairs = zip(hold.kernels.reach.inputs["z"], hold.kernels.predict.outputs["next"], strict=True)
    assert all(taken.error >= given.error for taken, given in pairs)


def test_dynamics_that_no_series_can_follow_are_refused():
    with pytest.raises(InputError, match="Shorten sample_time"):
        Hold(probe(v="-200*v"))


def brakes_for(precision, change, resting=(0, 0), weights=None, **changes):
    model = model_of(CART, states={"w": [-1, 1]}, inputs={"b": [-1, 1]}, dynamics={"w": "b"}, **changes)
    brakes = {1: brake(0.5, *(-c for c in change)), -1: brake(0.5, *change)}
    vehicle = laid_out(model, speed_of(model, weights or {"v": 1}, -1, 2, brakes), resting=resting).vehicle
    return brakes_of(vehicle, input_set(vehicle.system, precision), precision)


@pytest.mark.parametrize("precision", [SINGLE, DOUBLE], ids=lambda precision: precision.name)
def test_rounding_never_makes_a_brake_stronger_than_the_full_one(precision):
    """In both precisions, the nearest number to 0.1 is above it."""
    for pedal in brakes_for(precision, (0.1, 0)).pedals:
        assert 1 - 2 * precision.unit < abs(Fraction(precision.nearest(pedal.change[0]))) * 10 <= 1


@pytest.mark.parametrize(
    ("arguments", "is_exact"),
    [
        ({"change": (1, 0)}, True),
        ({"change": (0.1, -0.1)}, True),
        ({"change": (1, 0), "resting": (0, 0.5)}, True),
        ({"change": (1, 0), "input_limits": ["a + b <= 1"]}, True),
        ({"change": (0.1, 0.3)}, False),
        ({"change": (0.5, 0), "resting": (0.5, 0)}, False),
        ({"change": (1, 0), "resting": (0, 0.1)}, False),
        ({"change": (1, 0), "weights": {"w": 1, "v": 1}}, False),
        # Rounding moves this limit inwards by more than the brake's tolerance, so the C would turn the brake.
        ({"change": (0.01, 0), "input_limits": ["a + b <= 0.01"]}, False),
    ],
)
def test_a_backup_is_called_exact_only_if_its_rounding_is_in_proportion_to_the_braking(arguments, is_exact):
    assert brakes_for(SINGLE, **arguments).is_exact == is_exact

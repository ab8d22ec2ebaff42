"""Reading `keep` as balls and fences: what is read must be no less strict than the text, and all else is refused."""

from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from synth.stopping.scene import Ball, NotServed, edge_fence, root_above, scene_of
from tests.oracle import expression
from tests.stopping.forging import PLANE, fractions, model_of

DRONE = {
    "states": {"x": "free", "y": "free", "z": "free", "v": [-1, 1], "th": "angle"},
    "inputs": {"a": [-1, 1]},
    "dynamics": {"x": "v", "y": "v", "z": "v", "v": "a", "th": "v"},
}
NAMES = {name: sympy.Symbol(name) for name in DRONE["states"]}
decimals = st.integers(-30, 30).map(lambda tenths: tenths / 10)
sizes = st.integers(1, 30).map(lambda tenths: tenths / 10)


def scene(*keep, **changes):
    return scene_of(model_of(DRONE, keep=list(keep), **changes))


def clearance(found, points):
    gaps = [float(f.offset) - points @ np.array(f.weights, dtype=float) for f in found.fences]
    for ball in found.balls:
        gaps.append(np.linalg.norm(points[:, ball.states] - np.array(ball.center, float), axis=1) - float(ball.radius))
    return np.min(gaps, axis=0)


@st.composite
def margins(draw):
    """A half-space, the outside of a ball or an interval, multiplied out and scaled. A stray term may spoil it."""
    names = draw(st.lists(st.sampled_from("xyz"), min_size=1, max_size=3, unique=True))
    if draw(st.booleans()):
        text = " + ".join(f"({draw(decimals.filter(bool))})*{name}" for name in names) + f" + ({draw(decimals)})"
    else:
        text = " + ".join(f"({name} - ({draw(decimals)}))^2" for name in names) + f" - {draw(sizes)}"
        text = text if len(names) > 1 else f"-({text})"
    stray = draw(st.sampled_from(["", "", "+ x*y/3", "+ x^2/7", "+ v/7", "- 9*y^2", "+ z^3/9"]))
    return str(sympy.expand(expression(f"{draw(sizes)}*({text}) {stray}", NAMES))), not stray


@settings(max_examples=60)
@given(margins())
def test_a_constraint_is_read_as_it_is_written_or_not_at_all(drawn):
    text, is_plain = drawn
    try:
        found = scene(f"{text} >= 0")
    except NotServed:
        assert not is_plain
        return
    points = np.random.default_rng(0).uniform(-4, 4, (3000, 5))
    margin = sympy.lambdify(list(NAMES.values()), expression(text, NAMES))(*points.T)
    assert ((clearance(found, points) >= 0) == (margin >= 0)).all()


@pytest.mark.parametrize(
    "text",
    [
        "x^2 + y^2 <= 1",
        "x^2 >= 1",
        "x^2 + 1.000001*y^2 >= 1",
        "x^2 - y^2 >= 1",
        "x^2 + y^2 + x*y >= 1",
        "x^2 + y >= 1",
        "x + y^2 >= 1",
        "x*y <= 1",
        "x^2 + y^2 >= 0",
        "x^2 <= -1",
        "x^2 + y^2 + z^2 + v^2 >= 1",
        "(x^2 + y^2)^2 >= 1",
        "x^3 <= 1",
        "x <= pi*y",
        "x <= exp(v)",
        "x + cos(th) <= 1",
        "(x + 1)^2 - x^2 - 2*x <= 2",
    ],
)
def test_any_other_shape_is_refused_by_its_text(text):
    with pytest.raises(NotServed, match="cannot keep"):
        scene("x <= 9", text)


@pytest.mark.parametrize(
    ("keep", "changes"),
    [
        (["x^2 + v^2 >= 1"], {}),
        (["x^2 + y^2 >= 1", "x^2 + z^2 >= 1"], {}),
        (["x^2 + y^2 + z^2 >= 1"], {"obstacles": PLANE}),
        (["x^2 + y^2 >= 1"], {"obstacles": {"position": ["x", "y", "z"]}}),
    ],
)
def test_every_ball_must_be_in_the_position(keep, changes):
    with pytest.raises(NotServed, match="same position states"):
        scene(*keep, **changes)


def test_equalities_are_refused():
    with pytest.raises(NotServed, match="equalities"):
        scene("x <= 1", states={"w": [-1, 1]}, dynamics={"w": "a"}, equalities=["v == w"])


def test_a_centre_follows_the_order_of_the_position():
    found = scene("(x - 1)^2 + (y - 2)^2 >= 9", obstacles={"position": ["y", "x"]})
    assert (found.position, found.balls) == ((1, 0), (Ball((1, 0), fractions(2, 1), Fraction(3)),))


def test_a_fence_is_in_the_units_of_the_position():
    (fence,) = scene("2*x >= 9*v - 3").fences
    assert (fence.weights, fence.offset) == (fractions(-1, 0, 0, 4.5, 0), Fraction(3, 2))
    (fence,) = scene("(x + 1)^2 - x^2 - 2*x + 4*v <= 2").fences
    assert (fence.weights, fence.offset) == (fractions(0, 0, 0, 1, 0), Fraction(1, 4))


def just_below(number, other):
    return 0 <= (sympy.sympify(other) - sympy.sympify(number)).evalf(50) < 1e-9


@pytest.mark.parametrize("center", [sympy.pi, -sympy.pi, 1000 * sympy.sqrt(3)])
@pytest.mark.parametrize("square", [1, 2])
def test_irrational_sizes_are_rounded_to_the_safe_side(center, square):
    radius = sympy.sqrt(square)
    found = scene(f"(x - {center})^2 + (y + {center})^2 >= {square}", f"(z - {center})^2 <= {square}", f"z <= {center}")
    (ball,), (low, high, plain) = found.balls, found.fences
    shift = sympy.sqrt((ball.center[0] - center) ** 2 + (ball.center[1] + center) ** 2)
    assert just_below(radius + shift, ball.radius)
    assert (low.weights[2], high.weights[2]) == (-1, 1)
    assert just_below(low.offset, radius - center)
    assert just_below(high.offset, radius + center)
    assert just_below(plain.offset, center)


def test_an_irrational_edge_is_fenced_on_its_inside():
    model = model_of(DRONE, states={"x": ["-sqrt(2)", "pi"]}, keep=["y <= 1"])
    assert just_below(edge_fence(model, 0, -1).offset, sympy.sqrt(2))
    assert just_below(edge_fence(model, 0, 1).offset, sympy.pi)


@given(st.fractions(0, 100) | st.fractions(0, 10, max_denominator=10).map(lambda root: root**2))
def test_a_root_is_rounded_up_by_less_than_its_last_digit(square):
    root = root_above(square)
    assert root**2 >= square
    assert root == 0 or (root - Fraction(1, 10**12)) ** 2 < square

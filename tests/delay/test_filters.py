"""The compiled filters against true motions that are integrated here, with any error, delay and earlier input."""

from itertools import product

import numpy as np
import pytest

from codegen import Status
from codegen.building import export
from synth.coverage import NUMPY, barrier_values
from synth.model.sampling import sample_states, state_function
from synth.representations.numeric import lift_states
from synth.stopping.region import Region
from tests.delay.models import kernels_of
from tests.export.tools import STRICT, need, run


def stepper(model):
    rate = state_function(model, model.true_dynamics)

    def step(x, u, time):
        first = rate(x, u)
        second = rate(x + time / 2 * first, u)
        third = rate(x + time / 2 * second, u)
        return x + time / 6 * (first + 2 * second + 2 * third + rate(x + time * third, u))

    return step


def corners(rng, variables, count):
    return np.column_stack([rng.choice(v.bounds, count) for v in variables])


def errors(rng, model, count):
    return rng.choice([-1, 1], (count, len(model.states))) * np.array(model.estimation, float)


def one_call(model, rng, estimates, u):
    """True states from a measurement until its input has stopped acting. Any input acts until that one does."""
    count, step = len(estimates), stepper(model)
    x, earlier = estimates + errors(rng, model, count), corners(rng, model.inputs, count)
    wait = rng.choice([0, 0.5, 1], (count, 1)) * float(model.delay)
    for held, time in ((earlier, wait), (u, float(model.latency) - wait)):
        for _ in range(8):
            yield (x := step(x, held, time / 8))


def clear_of_limits(model, states):
    """Some way from each speed's edges, as a start must be."""
    low, high = np.array([x.bounds for x in model.states])[-1]
    return states[(states[:, -1] > low + 0.3) & (states[:, -1] < high - 0.3)]


@pytest.mark.parametrize(("name", "precision"), list(product(["braking", "leaning", "curved"], ["double", "single"])))
def test_an_ok_holds_for_every_true_state(name, precision):
    kernels, rng = kernels_of(name, precision), np.random.default_rng(0)
    model = kernels.model
    states = clear_of_limits(model, sample_states(model, 60_000, rng))
    result = kernels.filter(states, corners(rng, model.inputs, len(states)))
    assert ((result.status == Status.OK) == (kernels.barrier(states) >= 0))[np.abs(states[:, 0]) < 1.1].all()
    chosen = (result.status == Status.OK) & ~(result.used_witness & bool(kernels.certificate.stopping))
    least = min(
        barrier_values(kernels.certificate, x).min() for x in one_call(model, rng, states[chosen], result.u[chosen])
    )
    assert 0 <= least < 0.08 and result.intervened[chosen].sum() > 20


def test_the_true_stopping_region_stays_clear_of_a_misread_wall():
    kernels, rng = kernels_of("robot"), np.random.default_rng(0)
    model, region = kernels.model, Region(kernels.certificate)
    states = clear_of_limits(model, sample_states(model, 40_000, rng))
    states[:, :2] = rng.uniform(-1.5, 0, (len(states), 2))
    result = kernels.filter(states, corners(rng, model.inputs, len(states)), walls=[[1, 0, 0.03]])
    chosen, gaps = (result.status == Status.OK) & ~result.used_witness, []
    for x in one_call(model, rng, states[chosen], result.u[chosen]):
        z = lift_states(kernels.certificate.system, x)
        gaps.append(-0.2 - x[:, 0] - region.reaches({i: z[:, i] for i in region.coordinates}, NUMPY)[0])
    assert 0 <= np.min(gaps) < 0.1


def test_a_gust_that_crosses_its_range_within_a_hold_is_allowed_for():
    kernels, lag, hold = kernels_of("gusty"), 0.002, 0.02
    p = np.linspace(0.85, 1, 400)
    result = kernels.filter(np.c_[p, -np.ones(400)], [1.5])
    end = p + 1e-4 + (result.u[:, 0] + 1) * hold - 2 * lag * (1 - np.exp(-hold / lag))
    assert 0.98 < end[result.status == Status.OK].max() <= 0.999**0.5


def test_no_ok_where_an_earlier_input_could_break_the_limit_of_a_sum():
    statuses = kernels_of("lagging").filter([[0, 1.925, 0], [0, 1.5, 0]], [0]).status
    assert list(statuses) == [Status.UNCERTIFIED, Status.OK]


def drive(kernels, x, commands, error, late_steps):
    """Each input acts a whole number of fifths of a sample late. Returns the true states and the statuses."""
    model, step, path, statuses = kernels.model, stepper(kernels.model), [], []
    queue = [np.zeros((len(x), kernels.nu))] * late_steps
    for command in commands:
        result = kernels.filter(x + error(x), command, **({"walls": [[1, 0, 1]]} if model.obstacles else {}))
        statuses.append(result.status)
        for _ in range(5):
            queue.append(result.u)
            path.append(x := step(x, queue.pop(0), float(model.sample_time) / 5))
    return np.array(path), np.array(statuses)


@pytest.mark.parametrize("name", ["braking", "leaning", "curved"])
def test_a_misled_cart_neither_creeps_into_the_wall_nor_sticks_there(name):
    kernels, signs = kernels_of(name), np.array(list(product([-1, 1], repeat=2)))
    bias = signs * np.array(kernels.model.estimation, float)
    path, statuses = drive(kernels, np.zeros((4, 2)), [[1.5]] * 600 + [[-2]] * 50, lambda _: bias, 7)
    assert path[2999, :, 0].min() > 0.75 and path[..., 0].max() < 1
    assert (path[-1, :, 0] < path[2999, :, 0] - 0.3).all() and path[..., 1].min() >= -1
    assert set(statuses.ravel()) <= {Status.OK, Status.UNCERTIFIED}


def test_a_delay_costs_no_top_speed_and_never_reverses_a_robot():
    commands = [[1.3, 0]] * 60 + [[-1.3, 0]] * 60
    path, _ = drive(kernels_of("forward"), np.array([[-20.0, 0, 0, 0]]), commands, np.zeros_like, 6)
    assert 1.39 < path[..., 3].max() <= 1.4 and 0 <= path[300:, :, 3].min() < 1e-4


def test_an_estimate_just_outside_the_domain_is_not_ok_and_still_steers():
    for name in ("leaning", "curved"):
        result = kernels_of(name).filter([[-0.5, 1.19], [-0.5, 1.21], [-0.5, 1.3]], [1.5])
        assert (result.status == Status.OUT_OF_DOMAIN).all() and (result.u < 0).all()


@pytest.mark.parametrize(("name", "precision"), [("curved", "single"), ("crowd", "double"), ("lagging", "single")])
def test_the_export_states_its_assumptions_and_passes_its_self_test(name, precision, tmp_path):
    need("gcc")
    source = kernels_of(name, precision).source
    export(source, tmp_path)
    for program in ("selftest", "example"):
        files = [tmp_path / f"{source.name}{part}.c" for part in ("", f"_{program}")]
        run("gcc", *STRICT, *files, "-lm", "-o", tmp_path / program)
        run(tmp_path / program)
    for file in (f"{source.name}.h", "README.md"):
        text = " ".join((tmp_path / file).read_text().replace("*", "").split())
        assert all(clause in text for clause in source.spec.statement.tolerances) and "keep applying" in text.lower()
        assert "without delay" not in text

"""Hostile sweeps: each flaw of the hardware crashes a filter that was not told of it, and none that was."""

import numpy as np
import pytest

from synth.errors import InputError
from tests.delay.models import kernels_of

ATTACK = {"hostile": True, "runs": 120, "steps": 300, "threads": 1}


@pytest.mark.parametrize("name", ["braking", "leaning", "curved", "robot", "crowd", "forward"])
def test_declared_hardware_breaks_nothing(name):
    result = kernels_of(name).sweep(**ATTACK)
    assert (result.verdict, result.broken_limits, result.broken_constraints) == ("safe", 0, 0)
    assert name == "crowd" or result.contacts_at_rest == 0
    assert result.ok_steps > 0.7 * result.filter_steps and "outside the guarantee" not in str(result)


@pytest.mark.parametrize(
    ("name", "hardware", "cause"),
    [
        ("exact braking", {"delay": 0.03}, "a delay of 0.03"),
        ("exact braking", {"jitter": 0.005}, "a jitter of 0.005"),
        ("exact braking", {"estimation": {"p": 0.02}}, "an error in p of 0.02"),
        ("exact curved", {"delay": 0.03, "estimation": 0.02}, "an error in v of 0.02"),
        ("exact robot", {"range_error": 0.03}, "a range error of 0.03"),
        ("exact crowd", {"age": 0.3}, "an age of the obstacles of 0.3"),
    ],
)
def test_undeclared_hardware_crashes(name, hardware, cause):
    result = kernels_of(name).sweep(**ATTACK, **hardware)
    text = " ".join(str(result).split())
    assert result.broken_constraints > 0 and cause in text.partition("outside the guarantee")[2]


def test_an_input_acts_no_later_than_the_delay_and_sometimes_that_late():
    result = kernels_of("braking").sweep(
        controller=lambda x, time: np.full(len(x), time / 10), starts=[0, 0], runs=12, steps=9
    )
    lateness = []
    for run in map(result.replay, range(12)):
        measured = np.unique(run.u_nom[:, 0])
        lateness += list(run.time[1:] - 10 * run.u[:, 0])  # at the end of each step, since its input's measurement
        assert np.isin(run.u[:, 0], measured).all() and (np.diff(run.u[:, 0]) >= 0).all()
    assert min(lateness) > 0 and max(lateness) == pytest.approx(0.025 + 0.03)


def test_the_controller_sees_errors_up_to_the_declared_size():
    seen = []

    def controller(x):
        seen.append(x.copy())
        return np.zeros(len(x))

    kernels_of("curved").sweep(controller=controller, starts=[0, 0], runs=64, steps=1)
    assert np.abs(seen[0]).max(axis=0) == pytest.approx([0.02, 0.02]) and len(np.unique(seen[0])) > 10


def test_results_do_not_depend_on_the_batches():
    options = ATTACK | {"runs": 3000, "steps": 20, "keep_runs": True}
    first, second = (kernels_of("curved").sweep(**options | {"threads": count}).per_run for count in (1, 3))
    assert first.tobytes() == second.tobytes()


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"delay": -1}, "delay must be"),
        ({"delay": 30}, "below 2.02"),
        ({"age": 0.1}, "no \\[obstacles"),
        ({"estimation": {"q": 1}}, "not among"),
    ],
)
def test_bad_hardware_is_refused(option, message):
    with pytest.raises(InputError, match=message):
        kernels_of("braking").sweep(**option)

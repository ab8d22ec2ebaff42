"""liftguard/gym.py, on a cart whose steps are exact."""

import copy
import pickle
import subprocess
import sys
from functools import cache
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv
from gymnasium.wrappers.vector import DictInfoToList

import liftguard
from liftguard import InputError, Status
from liftguard.gym import SafetyFilter, VectorSafetyFilter
from tests.export.subjects import CART

kernels = cache(liftguard.build)


class Cart(gymnasium.Env):
    def __init__(self, gain=1.0, dt=0.05, length=1000, action_space=None):
        self.gain, self.dt, self.length = gain, dt, length
        self.observation_space = Box(-100, 100, (2,), np.float64)
        self.action_space = action_space or Box(-1, 1, (1,), np.float32)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x, self.steps = self.np_random.uniform(0, 0.3, 2), 0
        return self.x.copy(), {}

    def step(self, action):
        assert self.action_space.contains(action)
        push, (p, v) = self.gain * float(action[0]), self.x
        self.x, self.steps = np.array([p + v * self.dt + push * self.dt**2 / 2, v + push * self.dt]), self.steps + 1
        return self.x.copy(), 0.0, False, self.steps >= self.length, {"push": push}


class Parked(gymnasium.Env):
    """Always shows a rover that heads along x. It has no `dt`."""

    observation_space, action_space = Box(-9, 9, (5,), np.float64), Box(-1, 1, (2,), np.float32)

    def reset(self, *, seed=None, options=None):
        return np.array([0, 0, 0, 1.0, 0]), {}

    def step(self, action):
        return self.reset()[0], 0.0, False, False, {}


def ram(env, steps=80):
    env.reset(seed=0)
    results = [env.step([0.7]) for _ in range(steps)]
    return max(result[0][0] for result in results), [result[4] for result in results]


def test_the_cart_stops_and_info_says_what_was_applied():
    farthest, infos = ram(SafetyFilter(Cart(), kernels(CART)))
    reports = [info["liftguard"] for info in infos]
    assert 0.5 < farthest <= 1 and not reports[0]["intervened"] and reports[-1]["intervened"]
    for info, report in zip(infos, reports, strict=True):
        answer = kernels(CART).filter(report["state"], report["u_nom"])
        assert report["u"][0] == info["push"] == pytest.approx(answer.u[0], abs=2e-7)
        assert report["status"] == answer.status and report["intervened"] == (report["u"] != report["u_nom"])
        assert report["u"] <= answer.u  # the cast to float32 never pushes harder towards the wall


def test_maps_between_actions_and_inputs():
    env = SafetyFilter(Cart(gain=-2), kernels(CART), to_input=lambda a: -2 * a, to_action=lambda u: -u / 2)
    env.reset(seed=0)
    results = [env.step([-1.0]) for _ in range(80)]
    assert 0.5 < max(result[0][0] for result in results) <= 1
    assert all(info["push"] == info["liftguard"]["u"][0] for *_, info in results)


@pytest.mark.parametrize(("gain", "back"), [(0.3, 1 / 0.3), (1, 0.9)], ids=["too weak", "not the inverse"])
def test_an_answer_that_no_action_applies_is_an_error(gain, back):
    env = SafetyFilter(Cart(gain), kernels(CART), to_input=lambda a: gain * a, to_action=lambda u: back * u)
    with pytest.raises(InputError, match="nearest action"):
        ram(env, 200)


def test_an_action_that_is_not_finite_is_replaced():
    env = SafetyFilter(Cart(), kernels(CART))
    env.reset(seed=0)
    assert [env.step([value])[4]["liftguard"]["status"] for value in (np.nan, 1e300)] == [Status.BAD_INPUT] * 2


def test_an_observation_that_the_caller_changes_is_not_the_state():
    env = SafetyFilter(Cart(), kernels(CART))
    observation, _ = env.reset(seed=0)
    state, observation[:] = observation.copy(), 0
    assert (env.step([0])[4]["liftguard"]["state"] == state).all()


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda: Cart(dt=0.06), {}, "holds of at most 0.05"),
        (Cart, {"dt": 0.2}, "holds of at most 0.05"),
        (Cart, {"dt": "fast"}, "positive number"),
        (lambda: Cart(action_space=Box(-0.5, 1, (1,))), {}, "nearest action"),
        (lambda: Cart(action_space=Box(-1, 1, (2,))), {}, "has 1 inputs"),
        (lambda: Cart(action_space=Discrete(2)), {}, "continuous"),
        (Parked, {}, "Give `state`"),
        (Cart, {"to_input": abs}, "both"),
        (Cart, {"obstacles": dict}, "takes no obstacles"),
    ],
)
def test_a_mismatch_is_refused_at_once(make, options, message):
    for wrapper, env in ((SafetyFilter, make()), (VectorSafetyFilter, SyncVectorEnv([make, make]))):
        with pytest.raises(InputError, match=message):
            wrapper(env, kernels(CART), **options)


def test_a_wrong_call_is_refused():
    env = VectorSafetyFilter(SyncVectorEnv([Cart] * 3), kernels(CART), state=lambda observation, env: observation.T)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(np.zeros((3, 1)))
    env.reset()
    with pytest.raises(InputError, match=r"the state has shape \(2, 3\)"):
        env.step(np.zeros((3, 1)))
    with pytest.raises(InputError, match="VectorSafetyFilter"):
        SafetyFilter(env, kernels(CART))


@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_vector_does_what_its_members_would(mode):
    makers = [lambda length=length: Cart(length=length) for length in (45, 50, 61)]
    members = SyncVectorEnv([lambda m=m: SafetyFilter(m(), kernels(CART)) for m in makers], autoreset_mode=mode)
    batched = VectorSafetyFilter(SyncVectorEnv(makers, autoreset_mode=mode), kernels(CART))
    histories = []
    for env in map(DictInfoToList, (members, batched)):
        env.reset(seed=1)
        histories.append([])
        for _ in range(110):
            observations, _, _, truncated, infos = env.step(np.full((3, 1), 0.7))
            histories[-1].append(
                [observations, [info.get("final_info", {}).get("liftguard") or info.get("liftguard") for info in infos]]
            )
            if mode is AutoresetMode.DISABLED and truncated.any():
                env.reset(options={"reset_mask": truncated})
    np.testing.assert_equal(*histories)
    reports = [report for _, step in histories[1] for report in step]
    assert (None in reports) == (mode is AutoresetMode.NEXT_STEP) and any(r and r["intervened"] for r in reports)


def test_a_reset_by_hand_cancels_the_automatic_one():
    env = VectorSafetyFilter(SyncVectorEnv([lambda: Cart(length=1)] * 2), kernels(CART))
    env.reset(seed=0)
    env.step(np.zeros((2, 1)))
    env.reset(options={"reset_mask": np.array([True, False])})
    infos = env.step(np.zeros((2, 1)))[4]
    assert infos["_liftguard"].tolist() == infos["_push"].tolist() == [True, False]


@pytest.mark.filterwarnings("ignore:.*fork")
def test_obstacles_shared_or_for_each_environment_in_other_processes():
    near, far = {"walls": [[1, 0, 0.75]]}, {"balls": [[50, 0, 1]]}
    vector = AsyncVectorEnv([Parked] * 2)
    with pytest.raises(InputError, match="Give `obstacles`"):
        VectorSafetyFilter(vector, kernels("rover"))
    for world, expected in ((near, [True, True]), (far, [False, False]), ([far, near], [False, True])):
        env = VectorSafetyFilter(vector, kernels("rover"), obstacles=lambda *_, world=world: world)
        env.reset()
        assert env.step([[1, 0], [1, 0]])[4]["liftguard"]["intervened"].tolist() == expected
    vector.close()


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike(duplicate):
    single, vector = SafetyFilter(Cart(), kernels(CART)), VectorSafetyFilter(SyncVectorEnv([Cart]), kernels(CART))
    for env, action in ((single, [0.7]), (vector, [[0.7]])):
        env.reset(seed=0)
        for _ in range(40):
            env.step(action)
        np.testing.assert_equal(duplicate(env).step(action), env.step(action))


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_the_checker_passes_and_the_spec_makes_it_again():
    env = SafetyFilter(gymnasium.make(gymnasium.envs.registration.EnvSpec("Cart-v0", Cart)), kernels(CART))
    check_env(env)
    assert ram(gymnasium.make(env.spec))[0] <= 1


def test_gymnasium_is_an_extra():
    program = """
import sys
sys.modules["gymnasium"] = None
from liftguard import *
import liftguard.cli
try:
    import liftguard.gym
except MissingToolError as error:
    print(error)
"""
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=Path(__file__).parents[2], capture_output=True, text=True
    )
    assert "pip install 'liftguard[gym]'" in done.stdout, done.stderr

"""A random policy on Gymnasium's Pendulum-v1, without the filter and with it. Needs the extra `gym`."""

import argparse
import tempfile
from pathlib import Path

import gymnasium
import numpy as np

import liftguard
from liftguard.gym import SafetyFilter

CERTIFICATE = Path(__file__).with_name("pendulum.json")  # made from pendulum.toml by `liftguard run`
MOST_TILT = 0.3
NEAR_UPRIGHT = {"x_init": 0.15, "y_init": 0.3}


def true_state(observation, env):
    """The observation is rounded to float32, and the proof is about the state itself."""
    return env.unwrapped.state


def episode(env, seed):
    """The largest tilt, and what the filter reported at each step."""
    env.reset(seed=seed, options=NEAR_UPRIGHT)
    env.action_space.seed(seed)
    tilt, reports, is_over = 0.0, [], False
    while not is_over:
        _, _, terminated, truncated, info = env.step(env.action_space.sample())
        tilt, is_over = max(tilt, abs(env.unwrapped.state[0])), terminated or truncated
        reports.append(info.get("liftguard"))
    return tilt, reports


def write_log(path, episodes, dt):
    """Each episode starts the clock again."""
    rows = [[k * dt, *step["state"], *step["u"]] for reports in episodes for k, step in enumerate(reports)]
    np.savetxt(path, rows, delimiter=",", header="time,th,w,torque", comments="")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10, help="episodes of 200 steps, each way")
    parser.add_argument("--log", type=Path, help="keep the log of the filtered runs in this CSV file")
    arguments = parser.parse_args()
    if not 1 <= arguments.runs <= 1000:
        parser.error("--runs must be from 1 to 1000")
    plain = gymnasium.make("Pendulum-v1")
    filtered = SafetyFilter(gymnasium.make("Pendulum-v1"), CERTIFICATE, state=true_state)
    for label, env in (("without the filter", plain), ("with the filter", filtered)):
        tilts, episodes = zip(*(episode(env, seed) for seed in range(arguments.runs)), strict=True)
        falls = sum(tilt > MOST_TILT for tilt in tilts)
        print(f"{label}: {falls} of {arguments.runs} runs tilt too far; the largest tilt is {max(tilts):.4f} rad")
    steps = [step for reports in episodes for step in reports]
    ok, changed = sum(step["status"] == liftguard.Status.OK for step in steps), sum(s["intervened"] for s in steps)
    print(f"of {len(steps)} steps, {ok} are OK and the filter changes {changed}\n")
    with tempfile.TemporaryDirectory() as folder:
        log = arguments.log or Path(folder, "log.csv")
        write_log(log, episodes, plain.unwrapped.dt)
        print(liftguard.audit(CERTIFICATE, log))


if __name__ == "__main__":
    main()

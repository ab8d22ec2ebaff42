"""A TurtleBot under a reckless joystick in ir-sim, without the filter and with it. Needs the extra `irsim`."""

import argparse
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import irsim
import numpy as np

import liftguard

CERTIFICATE = Path(__file__).with_name("turtlebot.json")  # made from turtlebot.toml by `liftguard run`
WORLD = Path(__file__).with_name("world.yaml")
STEP = 0.05
STEPS = 400
STEPS_PER_SCAN = 4
TOP_VELOCITY = np.array([0.5, 2.5])
TOP_ACCELERATION = np.array([2.5, 3.2])
ODOMETRY_ERROR = np.array([0.01, 0.01, 0.01, 0, 0])
CLEAR_START = 0.3  # from the robot's centre
MOVING = 0.05  # m/s

HORIZON = 0.6  # all that is farther from the scanner counts as an obstacle
# An obstacle reaches at most this far into a scan's outline between two beams. docs/irsim.md has the argument.
BEAM_GAP_COVER = 0.013


@dataclass
class Run:
    crashed: bool = False
    log: list = field(default_factory=list)  # time, state and applied input
    statuses: list = field(default_factory=list)
    speeds: list = field(default_factory=list)
    clearance: float = np.inf


class Joystick:
    """Always at full speed: forwards or backwards along a random curve, or straight at the nearest obstacle."""

    def __init__(self, random):
        self.random, self.steps_left = random, 0

    def velocity(self, state, points):
        if self.steps_left == 0:
            self.steps_left = self.random.integers(10, 40)
            self.mode = self.random.choice(["forwards", "backwards", "ram"], p=[0.5, 0.25, 0.25])
            self.turn = self.random.uniform(-1, 1)
        self.steps_left -= 1
        if self.mode != "ram":
            return TOP_VELOCITY * [1 if self.mode == "forwards" else -1, self.turn]
        east, north = min(points - state[:2], key=lambda offset: offset @ offset)
        bearing = (np.arctan2(north, east) - state[2] + np.pi) % (2 * np.pi) - np.pi
        return TOP_VELOCITY * [1, np.clip(bearing, -1, 1)]


def true_state(robot):
    return np.concatenate([robot.state.ravel(), robot.velocity.ravel()])


def one_step_later(state, acting):
    """The state at which the next input starts to act."""
    speed, turn = state[3:] + STEP * acting
    pose = state[:3] + STEP * np.array([speed * np.cos(state[2]), speed * np.sin(state[2]), turn])
    return np.array([*pose, speed, turn])


def laser_points(scan, state):
    """The ends of the beams, in the fixed frame."""
    ranges = np.minimum(scan["ranges"], HORIZON)
    angles = state[2] + np.linspace(scan["angle_min"], scan["angle_max"], len(ranges))
    return state[:2] + ranges[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


def outline(points):
    """Segments that join the points in a closed ring, so that whatever lies in a shadow is behind one."""
    return np.column_stack([points, np.roll(points, -1, axis=0), np.full(len(points), BEAM_GAP_COVER)])


def furnish(seed):
    env = irsim.make(str(WORLD), headless=True, log_level="ERROR", seed=seed)
    while env.get_lidar_scan()["ranges"].min() < CLEAR_START:
        env.reset(random=True)
    return env


def drive(seed, kernels=None):
    env, run = furnish(seed), Run()
    random = np.random.default_rng([seed, 1])  # ir-sim draws from the plain seed
    joystick, acting, points = Joystick(random), np.zeros(2), None
    for step in range(STEPS):
        state = true_state(env.robot)
        estimate = state + ODOMETRY_ERROR * random.uniform(-1, 1, len(state))
        if points is None:
            points = laser_points(env.get_lidar_scan(), estimate)
        coming = one_step_later(estimate, acting)
        u = np.clip((joystick.velocity(coming, points) - coming[3:]) / STEP, -TOP_ACCELERATION, TOP_ACCELERATION)
        if kernels:
            result = kernels.filter(coming, u, segments=outline(points))
            run.statuses.append(result.status.name)
            u = result.u
        if step % STEPS_PER_SCAN == 0:  # used from the next step until it is 0.2 s old
            points = laser_points(env.get_lidar_scan(), estimate)
        run.log.append([step * STEP, *state, *acting])
        env.step(state[3:] + STEP * acting)
        acting = u  # one step late
        run.speeds.append(abs(env.robot.velocity[0, 0]))
        run.clearance = min(run.clearance, *env.robot.geometry.distance([each.geometry for each in env.obstacle_list]))
        if env.robot.collision:
            run.crashed = True
            break
    env.end()
    return run


def summarise(label, runs):
    speeds = np.concatenate([run.speeds for run in runs])
    distances = [STEP * sum(run.speeds) for run in runs]
    print(f"{label}: {sum(run.crashed for run in runs)} of {len(runs)} runs crash")
    print(f"  a run lasts {STEP * len(speeds) / len(runs):.1f} s on average")
    print(f"  it drives {np.mean(distances):.2f} m on average, and at least {min(distances):.2f} m")
    print(f"  the mean speed is {speeds.mean():.3f} m/s; {np.mean(speeds > MOVING):.0%} of the steps exceed {MOVING}")
    print(f"  the least clearance is {1000 * min(run.clearance for run in runs):.1f} mm")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3, help=f"runs of {STEPS * STEP:.0f} s, each way")
    parser.add_argument("--log", type=Path, help="keep the log of the filtered runs in this CSV file")
    arguments = parser.parse_args()
    if not 1 <= arguments.runs <= 500:
        parser.error("--runs must be from 1 to 500")
    kernels = liftguard.build(CERTIFICATE)
    summarise("without the filter", [drive(seed) for seed in range(arguments.runs)])
    runs = [drive(seed, kernels) for seed in range(arguments.runs)]
    summarise("with the filter", runs)
    statuses = Counter(status for run in runs for status in run.statuses)
    print("  statuses:", ", ".join(f"{count} {name}" for name, count in statuses.most_common()))
    print(f"  {sum(run.statuses[0] == 'OK' for run in runs)} of {len(runs)} runs start at an OK\n")
    with tempfile.TemporaryDirectory() as folder:
        log = arguments.log or Path(folder, "log.csv")
        rows = [row for run in runs for row in run.log]
        np.savetxt(log, rows, delimiter=",", header="time,x,y,heading,v,omega,a,alpha", comments="")
        print(liftguard.audit(CERTIFICATE, log))


if __name__ == "__main__":
    main()

"""A reckless pilot flies rotorpy's Crazyflie in a geofence, without the filter and with it. Needs `rotorpy`."""

import argparse
import itertools
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rotorpy.vehicles.crazyflie_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor

import liftguard

MODEL = liftguard.load_model(Path(__file__).with_name("crazyflie.toml"))
CERTIFICATE = Path(__file__).with_name("crazyflie.json")  # made from crazyflie.toml by `liftguard run`
STEP = float(MODEL.sample_time)
STEPS = 1000
LAG, SMOOTHING = (float(MODEL.parameters[name]) for name in ("lag", "smoothing"))
FULL_STICK = MODEL.inputs[0].bounds[1]
FENCE = 3.0
RESONANCE = 4.4  # Hz; the attitude loop rings here, and the mismatch is at its worst
MOST_RUNS = 1000  # seeds from here on are kept for measuring
RUNS_IN_A_LOG = 50  # an audit takes only so many rows
TURNING_SPEED = 2.5  # braking from here, the drone peaks near the model's top speed
# The thrust answers sooner than the tilt. Asking for only a share of each change gives all axes the same lag.
SHARE_OF_CHANGE = np.array([1, 1, quad_params["tau_m"] / LAG])


class Flight(NamedTuple):
    states: np.ndarray  # by step, axis and state of the model, with the final state too
    sticks: np.ndarray  # by step and axis
    commands: np.ndarray

    @property
    def velocities(self):
        return self.states[:, :, 1]

    @property
    def clearance(self):
        return FENCE - np.abs(self.states[:, :, 0]).max()

    def log_rows(self, axis):
        return np.column_stack([STEP * np.arange(len(self.commands)), self.states[:-1, axis], self.commands[:, axis]])


class Crazyflie:
    """The simulator, and the two states of the model that it lacks. Those follow the model's equations exactly."""

    def __init__(self):
        self.vehicle = Multirotor(quad_params, control_abstraction="cmd_acc")
        self.simulated = self.vehicle.initial_state
        self.acceleration, self.setpoint = np.zeros(3), np.zeros(3)

    def state(self):
        """One row for each axis."""
        return np.column_stack([self.simulated["x"], self.simulated["v"], self.acceleration, self.setpoint])

    def step(self, command):
        wanted = self.acceleration + SHARE_OF_CHANGE * (self.setpoint - self.acceleration)
        self.simulated = self.vehicle.step(self.simulated, {"cmd_acc": wanted + np.array([0, 0, self.vehicle.g])}, STEP)
        lag_decay, smoothing_decay = np.exp(-STEP / LAG), np.exp(-STEP / SMOOTHING)
        coupling = SMOOTHING * (smoothing_decay - lag_decay) / (SMOOTHING - LAG)
        self.acceleration = command + lag_decay * (self.acceleration - command) + coupling * (self.setpoint - command)
        self.setpoint = command + smoothing_decay * (self.setpoint - command)


def reckless_pilot(seed):
    """For a few seconds at a time, each stick is let go, held at a stop, or shaken between the stops."""
    random = np.random.default_rng(seed)
    while True:
        stick = FULL_STICK * random.choice([-1, 0, 1], size=3, p=[0.4, 0.2, 0.4])
        hertz = random.choice([0, random.uniform(0.25, 6), RESONANCE], size=3, p=[0.6, 0.2, 0.2])
        for time in np.arange(0, random.uniform(0.5, 4), STEP):
            yield stick * np.sign(np.cos(2 * np.pi * hertz * time))


def fly(seed, choose_command, stops_at_fence=False):
    drone = Crazyflie()
    states, sticks, commands = [drone.state()], [], []
    for stick in itertools.islice(reckless_pilot(seed), STEPS):
        sticks.append(stick)
        commands.append(choose_command(states[-1], stick))
        drone.step(commands[-1])
        states.append(drone.state())
        if stops_at_fence and np.abs(drone.simulated["x"]).max() > FENCE:
            break
    return Flight(np.array(states), np.array(sticks), np.array(commands))


def audit_flights(model, flights):
    """Each axis of each flight is a run of the model, and starts the log's clock again."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.csv")
        for axis, name in enumerate("xyz"):
            runs = [flight.log_rows(axis) for flight in flights]
            audits = []
            for first in range(0, len(runs), RUNS_IN_A_LOG):
                rows = np.vstack(runs[first : first + RUNS_IN_A_LOG])
                np.savetxt(log, rows, delimiter=",", header="time,p,v,a,setpoint,command", comments="")
                audits.append(liftguard.audit(model, log))
            if failed := [audit for audit in audits if not audit.within]:
                print(f"audit of {name}: {failed[0]}")
                continue
            seen = [audit.disturbances["mismatch"]["seen"] for audit in audits]
            replayed = sum(audit.replayed for audit in audits)
            print(f"audit of {name}: WITHIN in {replayed} intervals; mismatch {np.min(seen):.2f} to {np.max(seen):.2f}")


def measure(runs):
    """Hard flying in open air, audited under ranges so wide that the mismatch is only reported."""

    def brake_when_fast(state, stick):
        velocity = state[:, 1]
        return np.where(np.abs(velocity) > TURNING_SPEED, -FULL_STICK * np.sign(velocity), stick)

    flights = [fly(MOST_RUNS + run, brake_when_fast) for run in range(runs)]
    print(f"the top speed along an axis is {max(np.abs(flight.velocities).max() for flight in flights):.2f} m/s")
    wide = {"states": MODEL.tables["states"] | {"p": [-50, 50], "v": [-5, 5]}, "disturbances": {"mismatch": [-5, 5]}}
    audit_flights(liftguard.Model.from_tables(MODEL.tables | wide), flights)


def report(label, flights):
    clearances = np.array([flight.clearance for flight in flights])
    speeds = np.concatenate([np.linalg.norm(flight.velocities, axis=1) for flight in flights])
    print(f"{label}: {np.sum(clearances < 0)} of {len(flights)} runs leave the fence")
    print(f"  clearance: least {clearances.min():.3f} m, median {np.median(clearances):.3f} m")
    print(f"  speed: mean {speeds.mean():.2f} m/s, top {speeds.max():.2f} m/s")


def compare(runs):
    kernels = liftguard.build(CERTIFICATE)
    statuses = Counter()

    def filtered(state, stick):
        result = kernels.filter(state, stick[:, np.newaxis], threads=1)
        statuses.update(liftguard.Status(status).name for status in result.status)
        return result.u[:, 0]

    report("without the filter", [fly(seed, lambda state, stick: stick, stops_at_fence=True) for seed in range(runs)])
    flights = [fly(seed, filtered) for seed in range(runs)]
    report("with the filter", flights)
    changed = sum(np.count_nonzero(flight.commands != flight.sticks) for flight in flights)
    counts = ", ".join(f"{count} are {name}" for name, count in statuses.items())
    print(f"  of {statuses.total()} calls, {counts}, and the filter changes {changed}")
    audit_flights(kernels.model, flights)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5, help="flights of 10 s, each way")
    parser.add_argument("--measure", action="store_true", help="only measure the mismatch, on other seeds")
    arguments = parser.parse_args()
    if not 1 <= arguments.runs <= MOST_RUNS:
        parser.error(f"--runs must be from 1 to {MOST_RUNS}")
    (measure if arguments.measure else compare)(arguments.runs)


if __name__ == "__main__":
    main()

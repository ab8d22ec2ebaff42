"""A simulated base and scanner among walls. It shares no code with the package, and needs only NumPy."""

import math
from collections import deque
from types import SimpleNamespace as Message

import numpy as np

SUBSTEP = 0.005
BOX = [(-3, -3, 5, -3), (5, -3, 5, 3), (5, 3, -3, 3), (-3, 3, -3, -3)]


def header(time, frame):
    seconds, nanoseconds = divmod(round(time * 1e9), 10**9)
    return Message(stamp=Message(sec=seconds, nanosec=nanoseconds), frame_id=frame)


def twist(forward=0.0, sideways=0.0, turn=0.0):
    return Message(linear=Message(x=forward, y=sideways), angular=Message(z=turn))


def odometry(time, pose, speeds):
    x, y, heading = map(float, pose)
    orientation = Message(x=0.0, y=0.0, z=math.sin(heading / 2), w=math.cos(heading / 2))
    return Message(
        header=header(time, "odom"),
        child_frame_id="base_link",
        pose=Message(pose=Message(position=Message(x=x, y=y), orientation=orientation)),
        twist=Message(twist=twist(*map(float, speeds))),
    )


def cast(walls, x, y, bearings):
    """The distance along each ray to the first wall."""
    ax, ay, bx, by = np.array(walls, float).T[:, :, None]
    cos, sin = np.cos(bearings), np.sin(bearings)
    with np.errstate(all="ignore"):
        determinant = cos * (by - ay) - sin * (bx - ax)
        distance = ((ax - x) * (by - ay) - (ay - y) * (bx - ax)) / determinant
        share = ((ax - x) * sin - (ay - y) * cos) / determinant
    return np.where((distance > 0) & (share >= 0) & (share <= 1), distance, np.inf).min(axis=0)


def distances(segments, x, y):
    """From a point to each segment."""
    ax, ay, bx, by = np.array(segments, float).T[:4]
    along = ((x - ax) * (bx - ax) + (y - ay) * (by - ay)) / np.maximum((bx - ax) ** 2 + (by - ay) ** 2, 1e-30)
    share = np.clip(along, 0, 1)
    return np.hypot(ax + share * (bx - ax) - x, ay + share * (by - ay) - y)


def scan(time, walls, pose, view=math.tau, range_max=12.0, mount=(0, 0, 0), sense=1, sweep=0.0):
    """`pose` is one pose, or a function of time. There is a ray for each degree."""
    step = math.radians(1)
    angles = -view / 2 + step * np.arange(min(round(view / step) + 1, 360))
    x, y, heading = pose(time + sweep * np.arange(len(angles)) / len(angles)) if callable(pose) else pose
    cos, sin = np.cos(heading), np.sin(heading)
    origin = x + mount[0] * cos - mount[1] * sin, y + mount[0] * sin + mount[1] * cos
    ranges = cast(walls, *origin, heading + mount[2] + sense * angles)
    return Message(
        header=header(time, "base_link"),
        angle_min=float(angles[0]),
        angle_max=float(angles[-1]),
        angle_increment=step,
        time_increment=sweep / len(angles),
        range_min=0.05,
        range_max=range_max,
        ranges=np.where(ranges > range_max, np.inf, np.where(ranges < 0.05, -np.inf, ranges)).tolist(),
    )


class Robot:
    """Its speeds follow each Twist after `delay`: with a `lag`, or else at up to `acceleration`."""

    def __init__(self, walls=BOX, radius=0.2, acceleration=1.0, lag=None, delay=0.0, time=100.0):
        self.walls, self.radius, self.acceleration, self.lag, self.delay = walls, radius, acceleration, lag, delay
        self.time, self.pose, self.speeds, self.target = time, np.zeros(3), np.zeros(3), np.zeros(3)
        self.on_the_way = deque()
        self.least_gap, self.top_speed = math.inf, 0.0

    @property
    def gap(self):
        return distances(self.walls, *self.pose[:2]).min() - self.radius

    def drive(self, command, duration):
        self.on_the_way.append((self.time + self.delay - SUBSTEP / 2, np.array(command, float)))
        count = math.ceil(duration / SUBSTEP - 1e-9)
        step = duration / count
        for _ in range(count):
            while self.on_the_way and self.on_the_way[0][0] <= self.time:
                self.target = self.on_the_way.popleft()[1]
            error, most = self.target - self.speeds, self.acceleration * step
            change = error * -math.expm1(-step / self.lag) if self.lag else np.clip(error, -most, most)
            forward, sideways, turn = (self.speeds + change / 2) * step
            cos, sin = math.cos(self.pose[2] + turn / 2), math.sin(self.pose[2] + turn / 2)
            self.pose = self.pose + np.array([forward * cos - sideways * sin, forward * sin + sideways * cos, turn])
            self.speeds, self.time = self.speeds + change, self.time + step
        self.least_gap = min(self.least_gap, self.gap)
        self.top_speed = max(self.top_speed, math.hypot(*self.speeds[:2]))

"""The joystick, base, scanner and clock of test_node.py, on real topics. It runs in the Python that has ROS.

Each line of standard input calls a method, and is answered with what has been seen. The clock moves on only when the
base has its command, so the machine's load does not matter.
"""

import json
import os
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import rclpy
import room
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan

PERIOD = 0.04
PATIENCE = 60  # seconds, after which the other process is taken to be dead
MOUNT = (0.1, 0.0, 2.0)


def filled(message, values):
    for name, value in vars(values).items():
        if isinstance(value, SimpleNamespace):
            filled(getattr(message, name), value)
        else:
            setattr(message, name, value)
    return message


class Simulator:
    def __init__(self, joystick_topic, is_stamped):
        self.node, self.robot = rclpy.create_node("simulator"), room.Robot()
        self.is_stamped, self.twists, self.reports, self.steps = is_stamped, [], [], 0
        kind = TwistStamped if is_stamped else Twist
        self.joystick = self.node.create_publisher(kind, joystick_topic, 1)
        self.odometry = self.node.create_publisher(Odometry, "odom", 1)
        self.scanner = self.node.create_publisher(LaserScan, "scan", 1)
        self.clock = self.node.create_publisher(Clock, "clock", 1)
        self.node.create_subscription(kind, "cmd_vel", self.take_twist, 10)
        self.node.create_subscription(DiagnosticArray, "diagnostics", self.take_report, 100)

    def take_twist(self, message):
        twist = message.twist if self.is_stamped else message
        self.twists.append([twist.linear.x, twist.linear.y, twist.angular.z])

    def take_report(self, message):
        self.reports += [[ord(status.level), status.message] for status in message.status]

    def wait(self, is_done, nudge=lambda: None):
        deadline = time.monotonic() + PATIENCE
        while not is_done():
            assert time.monotonic() < deadline, self.reports
            nudge()
            rclpy.spin_once(self.node, timeout_sec=0.1)

    def header(self):
        return room.header(100 + self.steps * PERIOD, "base_link")

    def tick(self):
        self.clock.publish(filled(Clock(), SimpleNamespace(clock=self.header().stamp)))

    def connect(self):
        def advance():
            self.steps += 1
            self.tick()
            time.sleep(0.1)

        inputs = (self.joystick, self.odometry, self.scanner, self.clock)
        self.wait(lambda: all(publisher.get_subscription_count() for publisher in inputs))
        self.wait(lambda: self.twists and self.reports, advance)

    def drive(self, seconds, speed, has_scans=True):
        for _ in range(round(seconds / PERIOD)):
            self.steps += 1
            now, robot, heard = 100 + self.steps * PERIOD, self.robot, len(self.twists)
            self.odometry.publish(filled(Odometry(), room.odometry(now, robot.pose, robot.speeds)))
            if has_scans and self.steps % 3 == 0:
                scan = room.scan(now, robot.walls, robot.pose, mount=MOUNT)
                scan.header.frame_id = "laser"
                self.scanner.publish(filled(LaserScan(), scan))
            command = filled(TwistStamped(), SimpleNamespace(header=self.header(), twist=room.twist(speed)))
            self.joystick.publish(command if self.is_stamped else command.twist)
            self.wait(lambda heard=heard: len(self.twists) > heard, self.tick)
            robot.drive(self.twists[-1], PERIOD)

    def hear(self, text):
        """Until it is reported, and the base has been told to stand still."""
        self.wait(lambda: any(text in said for _, said in self.reports) and self.twists and not any(self.twists[-1]))

    def await_zero(self):
        self.wait(lambda: not any(self.twists[-1]))


def main():
    assert Path(os.environ["FASTRTPS_DEFAULT_PROFILES_FILE"]).is_file()  # without it DDS would multicast
    rclpy.init(args=[])
    simulator = Simulator(sys.argv[1], "stamped" in sys.argv)
    for line in sys.stdin:
        method, *arguments = json.loads(line)
        getattr(simulator, method)(*arguments)
        robot = simulator.robot
        seen = {"least_gap": robot.least_gap, "top_speed": robot.top_speed, "speed": robot.speeds[0]}
        print(json.dumps(seen | {"twist": simulator.twists[-1], "reports": simulator.reports}), flush=True)
    rclpy.shutdown()


if __name__ == "__main__":
    main()

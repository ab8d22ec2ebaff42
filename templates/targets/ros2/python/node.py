"""The ROS side: parameters, topics, the timer and shutdown."""

import math
import signal
import sys
from dataclasses import fields
from pathlib import Path

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import LaserScan

from .guard import Decision, Guard, Level
from .library import Library
from .model import CERTIFICATE
from .settings import Settings, SetupError, stamp_of

# Best effort matches any publisher, and a queue would only hold older data.
_NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_REPORT_SECONDS = 1.0  # between two diagnostics that say the same
_POLL_SECONDS = 0.1  # a signal is noticed this soon, even if a simulator's clock stands still
_FAREWELL = Duration(seconds=1)  # to wait until the base has the last Twist


class SafetyFilter(Node):
    def __init__(self, library: Path) -> None:
        super().__init__("safety_filter")
        self._settings = settings = self._read_settings()
        self._guard = Guard(Library(library), settings)
        self._reported = ("", -math.inf)
        if self.resolve_topic_name("cmd_vel_in") == self.resolve_topic_name("cmd_vel"):
            raise SetupError("cmd_vel_in and cmd_vel are one topic, so commands would bypass the filter. Remap one.")
        kind = TwistStamped if settings.stamped else Twist
        self._output = self.create_publisher(kind, "cmd_vel", 1)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_subscription(kind, "cmd_vel_in", self._take_command, _NEWEST)
        self.create_subscription(Odometry, "odom", self._guard.take_odometry, _NEWEST)
        self.create_subscription(LaserScan, "scan", self._guard.take_scan, _NEWEST)
        # A timer on the system's clock would fall silent for as long as that clock was set back.
        is_simulated = self.get_parameter("use_sim_time").value
        clock = self.get_clock() if is_simulated else Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(settings.period, lambda: self._publish(self._guard.step(self._now())), clock=clock)

    def _read_settings(self) -> Settings:
        values = {}
        for field in fields(Settings):
            descriptor = ParameterDescriptor(read_only=True, dynamic_typing=True)  # so that 1 will do for 1.0
            values[field.name] = self.declare_parameter(field.name, field.default, descriptor).value
        return Settings(**values)

    def _now(self) -> float:
        return 1e-9 * self.get_clock().now().nanoseconds

    def _take_command(self, message) -> None:
        if self._settings.stamped:
            self._guard.take_command(message.twist, stamp_of(message) or self._now())  # many leave the stamp at zero
        else:
            self._guard.take_command(message, self._now())

    def _publish(self, decision: Decision) -> None:
        message = TwistStamped()
        message.header.stamp, message.header.frame_id = self.get_clock().now().to_msg(), self._settings.base_frame
        message.twist.linear.x, message.twist.linear.y, message.twist.angular.z = map(float, decision.twist)
        self._output.publish(message if self._settings.stamped else message.twist)
        self._report(decision, message.header.stamp)

    def _report(self, decision: Decision, stamp) -> None:
        (said, when), now = self._reported, self._now()
        if decision.message == said and 0 <= now - when < _REPORT_SECONDS:
            return
        self._reported = decision.message, now
        level, text = decision.level, decision.message
        if self.count_publishers(self._output.topic_name) > 1:
            level, text = Level.ERROR, f"{text}; another node also publishes on {self._output.topic_name}"
        values = [KeyValue(key=key, value=value) for key, value in decision.values.items()]
        status = DiagnosticStatus(level=bytes([level]), message=text, hardware_id=CERTIFICATE, values=values)
        status.name = self.get_fully_qualified_name()
        report = DiagnosticArray(status=[status])
        report.header.stamp = stamp
        self._diagnostics.publish(report)
        if level == Level.ERROR:
            self.get_logger().error(text, throttle_duration_sec=_REPORT_SECONDS)

    def halt(self) -> None:
        self._publish(self._guard.halt("the node is shutting down"))
        self._output.wait_for_all_acked(_FAREWELL)


def _spin(node: SafetyFilter, signals: list[int]) -> None:
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        while not signals:
            executor.spin_once(_POLL_SECONDS)
    finally:
        node.halt()


def main(library: Path) -> int:
    # rclpy's own handlers would close the context before the last Twist could be sent.
    signals: list[int] = []
    for ending in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, lambda number, frame: signals.append(number))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        _spin(SafetyFilter(library), signals)
    except SetupError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    finally:
        rclpy.shutdown()
    return 0

"""The package as colcon builds it, with real rclpy and Fast DDS. Each process is confined to 127.0.0.1."""

import json
import os
import re
import signal
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

from tests.export.tools import lacking, need, run
from tests.ros2.packages import ROOT, exported

HERE = Path(__file__).parent
VENV = Path(os.environ.get("LIFTGUARD_ROS_VENV", ROOT / "build" / "ros"))
LOOPBACK = "127.0.0.1"
SIMULATED = ("use_sim_time:=true", "scan_frame:=laser", "scan_x:=0.1", "scan_yaw:=2")


def environment(home):
    """None of the user's ROS or DDS settings, and no way to import liftguard."""
    return {"PATH": f"{VENV / 'bin'}{os.pathsep}{os.environ['PATH']}", "HOME": str(home), "OPENBLAS_NUM_THREADS": "1"}


@pytest.fixture(scope="module", params=["copied", "symlinked"])
def workspace(request, tmp_path_factory):
    need("cmake", "cc", "make")
    if not (VENV / "bin" / "colcon").exists():
        lacking(f"not installed: tests/ros2/requirements.txt, in the venv {VENV}")
    folder = tmp_path_factory.mktemp("workspace")
    options = {"cwd": folder, "env": environment(folder) | {"CMAKE_PREFIX_PATH": str(VENV)}}
    linking = ["--symlink-install"] if request.param == "symlinked" else []
    run("colcon", "build", "--base-paths", exported("rover").folder, *linking, **options)
    return folder


def addresses_of(pid):
    ends = [end for found in psutil.Process(pid).net_connections("inet") for end in (found.laddr, found.raddr)]
    return {end.ip for end in ends if end}


def free_ports(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
        for each in sockets:
            each.bind((LOOPBACK, 0))
        return [each.getsockname()[1] for each in sockets]


class Network:
    """The node and the simulator. Each seeks only the other's port."""

    def __init__(self, workspace, folder):
        self.workspace, self.folder, self.ports, self.processes = workspace, folder, free_ports(4), []

    def _start(self, side, *command, **options):
        ports = {"discovery": self.ports[side], "peer": self.ports[1 - side], "data": self.ports[2 + side]}
        profile = self.folder / f"profile{side}.xml"
        profile.write_text((HERE / "loopback.xml").read_text().format(**ports))
        confined = {
            "RMW_IMPLEMENTATION": "rmw_fastrtps_cpp",
            "FASTRTPS_DEFAULT_PROFILES_FILE": str(profile),
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",  # LOCALHOST would add transports of its own
            "AMENT_PREFIX_PATH": str(VENV),
        }
        options |= {"cwd": self.folder, "env": environment(self.folder) | confined, "text": True}
        self.processes.append(subprocess.Popen(list(map(str, command)), **options))
        return self.processes[-1]

    def node(self, *parameters, remap=()):
        prefix = self.workspace / "install" / "rover_filter"
        arguments = ["--ros-args", "--params-file", prefix / "share/rover_filter/config/parameters.yaml"]
        arguments += [
            word for flag, texts in (("-p", parameters), ("-r", remap)) for text in texts for word in (flag, text)
        ]
        sourced = ("sh", "-c", '. "$0" && exec "$@"', self.workspace / "install" / "setup.sh")
        return self._start(0, *sourced, prefix / "lib/rover_filter/safety_filter", *arguments, stderr=subprocess.PIPE)

    def simulator(self, *arguments):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        process = self._start(1, VENV / "bin" / "python", HERE / "simulator.py", *arguments, **pipes)

        def call(*words):
            print(json.dumps(words), file=process.stdin, flush=True)
            seen = json.loads(process.stdout.readline())
            assert all(addresses_of(each.pid) == {LOOPBACK} for each in self.processes if each.returncode is None)
            return seen

        return call


@pytest.fixture
def network(workspace, tmp_path):
    network = Network(workspace, tmp_path)
    yield network
    for process in network.processes:
        process.kill()
        print(process.communicate()[1])


def test_the_check_of_the_sockets_sees_another_address():
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.2", 0))
        assert "127.0.0.2" in addresses_of(os.getpid())


def test_the_self_test_passes_under_colcon(workspace):
    base = ("--base-paths", exported("rover").folder, "--event-handlers", "console_direct+")
    options = {"cwd": workspace, "env": environment(workspace)}
    assert re.search(r"selftest \.+ +Passed", run("colcon", "test", "--return-code-on-test-failure", *base, **options))


def test_without_the_node_a_reckless_joystick_hits_the_wall(network):
    assert network.simulator("cmd_vel")("drive", 7, 2.0)["least_gap"] < 0


@pytest.mark.parametrize(("kind", "ending"), [("plain", signal.SIGINT), ("stamped", signal.SIGTERM)])
def test_with_the_node_it_stops_short_brakes_without_scans_and_is_halted_at_shutdown(network, kind, ending):
    node = network.node(*SIMULATED, f"stamped:={kind == 'stamped'}")
    simulate = network.simulator("cmd_vel_in", kind)
    simulate("connect")
    seen = simulate("drive", 7, 2.0)
    assert seen["top_speed"] > 1.5 and 0 < seen["least_gap"] < 0.3 and abs(seen["speed"]) < 0.01
    assert [0, "limiting the command"] in seen["reports"]

    assert simulate("drive", 1.5, -0.5)["speed"] < -0.3
    assert simulate("drive", 1.5, -0.5, False)["speed"] == 0
    assert [2, "braking: the scan is stale"] in simulate("hear", "scan is stale")["reports"]

    assert simulate("drive", 1.5, -0.5)["twist"][0] < -0.3
    node.send_signal(ending)
    assert node.wait(60) == 0
    assert simulate("await_zero")["twist"] == [0, 0, 0]


def test_on_the_real_clock_a_node_without_data_commands_rest_and_says_why(network):
    network.node()
    reports = network.simulator("cmd_vel")("hear", "another node")["reports"]  # its joystick bypasses the node
    assert [2, "braking: no odometry has arrived; another node also publishes on /cmd_vel"] in reports


@pytest.mark.parametrize(
    ("parameters", "remap", "cause"), [(["period:=0.1"], [], "Shorten it"), ([], ["cmd_vel_in:=cmd_vel"], "one topic")]
)
def test_an_unsafe_setup_is_refused(network, parameters, remap, cause):
    node = network.node(*parameters, remap=remap)
    assert node.wait(60) == 2
    complaint = node.stderr.read()
    assert cause in complaint and "Traceback" not in complaint

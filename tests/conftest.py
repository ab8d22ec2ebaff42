import os
import shutil
import signal
import tempfile
from fnmatch import fnmatchcase
from pathlib import PurePosixPath

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# A background job inherits an ignored SIGINT, under which the tests of Ctrl-C would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Test files already run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Larger cases of tests that also run on a smaller case of the same kind. CI has no time for them.
LONG = (
    "tests/codegen/*[[]*pm_ldbb*",
    "tests/export/*[[]*pm_*",
    "tests/methods/test_joint.py::test_other_units_*0.0001*",
    "tests/methods/test_joint.py::test_alternation_*scs*",
    "tests/commands/test_targets.py::test_the_closed_target_always_answers_ok*10000?",
    "tests/export/test_portability.py::*[[]point-*",
    *(f"tests/ros2/test_guard.py::*{name}*" for name in ("turtlebot", "indoor_unicycle", "velocity_base", "fleet")),
    *(f"tests/ros2/test_node.py::*{case}*" for case in ("symlinked", "stamped", "under_colcon")),
)

# The files of these folders share certificates and filters, which each worker would otherwise make for itself.
SHARING = {folder: folder for folder in ("codegen", "delay", "export", "methods", "ros2", "stopping", "sweep")}
SHARING["proof"] = "methods"
FEW_WORKERS = 3  # more would stand idle while the largest folder runs


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the larger cases")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--long"):
        long = {item for item in items if any(fnmatchcase(item.nodeid, pattern) for pattern in LONG)}
        config.hook.pytest_deselected(items=list(long))
        items[:] = [item for item in items if item not in long]


def pytest_configure(config):
    """One empty cache for the whole run, which parallel workers share, so that the user's own is never touched."""
    if not hasattr(config, "workerinput"):
        folder = os.environ["LIFTGUARD_CACHE"] = tempfile.mkdtemp(prefix="liftguard-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    from xdist.scheduler import LoadFileScheduling

    class ByFolder(LoadFileScheduling):
        def _split_scope(self, nodeid):
            file = super()._split_scope(nodeid)
            return SHARING.get(PurePosixPath(file).parent.name, file)

    is_suited = config.getoption("dist") == "loadfile" and len(config.getoption("tx")) <= FEW_WORKERS
    return ByFolder(config, log) if is_suited else None

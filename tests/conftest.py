import os
import shutil
import signal
import tempfile

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# A background job inherits an ignored SIGINT, under which the tests of Ctrl-C would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Test files already run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_configure(config):
    """One empty cache for the whole run, which parallel workers share, so that the user's own is never touched."""
    if not hasattr(config, "workerinput"):
        folder = os.environ["LIFTGUARD_CACHE"] = tempfile.mkdtemp(prefix="liftguard-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))

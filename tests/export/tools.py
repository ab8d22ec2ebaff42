"""Running the outside tools that exports are tested with."""

import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-Wvla", "-Werror"]


def attempt(*command, **options):
    return subprocess.run(
        list(map(str, command)), stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=300, **options
    )


def run(*command, **options):
    """The standard output of a command that must succeed."""
    result = attempt(*command, **options)
    assert result.returncode == 0, f"{command} gave {result.returncode}:\n{result.stdout}{result.stderr}"
    return result.stdout


@cache
def is_installed(tool):
    if tool == "newlib":
        return is_installed("arm-none-eabi-gcc") and _ships("arm-none-eabi-gcc", "rdimon.specs")
    return shutil.which(tool) is not None


def _ships(compiler, file):
    return Path(run(compiler, f"-print-file-name={file}").strip()).is_absolute()


def lacking(reason):
    import pytest

    (pytest.fail if os.environ.get("LIFTGUARD_REQUIRE_TOOLS") == "1" else pytest.skip)(reason)


def need(*tools):
    if missing := [tool for tool in tools if not is_installed(tool)]:
        lacking(f"not installed: {', '.join(missing)}")

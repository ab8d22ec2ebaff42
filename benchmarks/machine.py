"""The processor and the versions behind the timings: `python -m benchmarks.machine`."""

import os
import platform
import re
import shlex
from contextlib import AbstractContextManager
from importlib.metadata import version
from pathlib import Path
from unittest.mock import patch

from benchmarks.tables import print_heading, print_row
from codegen.runtime.compiler import find_compiler, run_tool
from synth.parallel import usable_cores

PEERS = ("casadi", "cbfpy", "jax", "elastiqp", "osqp", "qics", "clarabel", "hj_reachability")


def has_avx512() -> bool:
    return "__AVX512F__" in find_compiler().macros


def without_avx512() -> AbstractContextManager[object]:
    """What is compiled meanwhile has vectors of four doubles."""
    return patch.dict(os.environ, CC=shlex.join([*find_compiler().command, "-mno-avx512f"]))


def processor() -> str:
    description = Path("/proc/cpuinfo")
    name = description.exists() and re.search(r"model name\s*: (.*)", description.read_text(encoding="utf-8"))
    return (name[1] if name else platform.machine()) + (", with AVX-512" if has_avx512() else "")


def main() -> None:
    compiler = run_tool([*find_compiler().command, "--version"]).stdout.partition("\n")[0]
    print_heading(["Processor", "Cores", "Compiler", "Python", "Peers"], [])
    peers = ", ".join(f"{name} {version(name)}" for name in PEERS)
    print_row(processor(), usable_cores(), compiler, platform.python_version(), peers)


if __name__ == "__main__":
    main()

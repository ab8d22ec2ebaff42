"""Seconds of a first and a second `build`, from an empty cache: `python -m benchmarks.rebuild [TARGET ...]`."""

import os
import subprocess
import sys
import tempfile

TARGETS = ["ct_ldbb", "ct_pwsb", "tests/export/cart.json", "tests/commands/one_state.toml"]


def timed_build(target: str, folder: str) -> str:
    """Two cells: the seconds on the clock, and those of the processor."""
    command = [sys.executable, "-m", "codegen", "build", target, "--out", f"{folder}/export"]
    before = os.times()
    subprocess.run(command, env=os.environ | {"LIFTGUARD_CACHE": folder}, capture_output=True, check=True)
    after = os.times()
    processor = after.children_user + after.children_system - before.children_user - before.children_system
    return f"{after.elapsed - before.elapsed:.2f} | {processor:.2f}"


def main() -> None:
    print("| Target | First, s | CPU, s | Second, s | CPU, s |\n|---|--:|--:|--:|--:|")
    for target in sys.argv[1:] or TARGETS:
        with tempfile.TemporaryDirectory() as folder:
            print(f"| {target} | {timed_build(target, folder)} | {timed_build(target, folder)} |", flush=True)


if __name__ == "__main__":
    main()

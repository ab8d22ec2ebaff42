"""Run the benchmarks, and write their tables into docs/: `python -m benchmarks [NAME ...]`.

A table of timings is written only if the machine was otherwise quiet while it was measured.
"""

import argparse
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil

from benchmarks.tables import with_tables
from synth.files import write_atomically
from synth.parallel import usable_cores

ROOT = Path(__file__).parents[1]
# Each module and its page. The first only count, so they may share the machine.
COUNTED = {"delay": "delay.md", "seeds": "comparison.md", "embedded": "deployment.md", "eta": "performance.md"}
TIMED = dict.fromkeys(("machine", "kernels", "obstacles", "sweep", "memory", "rebuild", "solvers"), "performance.md")
TIMED["reachability"] = "estimate.md"
MOST_OTHER_LOAD = 0.15  # in cores
LOAD_SECONDS = 2


def other_load() -> float:
    """The cores that are busy while this process rests."""
    return sum(psutil.cpu_percent(LOAD_SECONDS, percpu=True)) / 100


def measure(name: str) -> subprocess.CompletedProcess[str]:
    began = time.monotonic()
    command, environment = [sys.executable, "-m", f"benchmarks.{name}"], os.environ | {"PYTHONUTF8": "1"}
    result = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, encoding="utf-8", check=False)
    print(f"{name}, in {time.monotonic() - began:.0f} s:\n{result.stdout}", flush=True)
    return result


def publish(result: subprocess.CompletedProcess[str], page: Path) -> str | None:
    """Says why not, if the page was left as it was."""
    if result.returncode:
        return f"it failed.\n{result.stderr[-2000:]}"
    try:
        write_atomically(page, with_tables(page.read_text(encoding="utf-8"), result.stdout))
    except ValueError as error:
        return f"{page.name} was not written, since {error}."
    return None


def publish_timings(name: str, page: Path) -> str | None:
    if (load := other_load()) <= MOST_OTHER_LOAD:
        result = measure(name)
        if (load := other_load()) <= MOST_OTHER_LOAD:
            return publish(result, page)
    return f"other programs keep {load:.1f} cores busy. End them, and run `python -m benchmarks {name}`."


def main() -> None:
    parser, known = argparse.ArgumentParser(description=__doc__), [*COUNTED, *TIMED]
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: all of {', '.join(known)}")
    names = parser.parse_args().names or known
    if unknown := [name for name in names if name not in known]:
        parser.error(f"there is no benchmark {unknown[0]!r}. Choose from {', '.join(known)}.")
    counted, faults = [name for name in COUNTED if name in names], {}
    with ThreadPoolExecutor(usable_cores()) as pool:
        for name, result in zip(counted, pool.map(measure, counted), strict=True):
            faults[name] = publish(result, ROOT / "docs" / COUNTED[name])
    faults |= {name: publish_timings(name, ROOT / "docs" / page) for name, page in TIMED.items() if name in names}
    sys.exit("\n".join(f"{name}: {fault}" for name, fault in faults.items() if fault) or 0)


if __name__ == "__main__":
    main()

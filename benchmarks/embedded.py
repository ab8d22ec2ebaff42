"""Flash, stack and instructions a step on emulated Cortex-M boards, as Markdown tables.

    python benchmarks/embedded.py [TARGET ...]

docs/deployment.md gives the method. The counts do not depend on the host or on its load.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))  # the emulator's harness is among the tests

from benchmarks.scans import calls_in, hemmed_in, room
from codegen.building import Kernels, export, generate
from codegen.emit.render import Source
from tests.export.machines import BOARDS, CROSS_TOOLS, Board, Export, awkward, on_its_longest_path, workload
from tests.export.tools import is_installed
from tests.export.worlds import World

FUNCTIONS = ("filter", "barrier", "gradient", "bddot", "derivatives", "eta", "rk4")
SCAN_FUNCTIONS = ("filter", "barrier", "backup", "stopping_region", "detour", "rk4")
COMMON = ("Target", "Precision", "Core", "Flash, filter (B)", "Flash, all functions (B)", "Stack (B)")
COLUMNS = (*COMMON, "Instructions, median", "Largest", "Largest, awkward", "Longest path")
SCAN_COLUMNS = (*COMMON, "Instructions in a room, median", "Largest", "Largest, all near", "Longest path")
POINTS = 360
CASES_A_SCAN = 10  # a call with a scan takes about as long as these


def batches(source: Source, cases: int) -> list[dict[str, Any]]:
    """The probe's arguments for the usual cases, for the hard ones, and for the longest path."""
    if source.certificate.model.obstacles:
        sizes = (Kernels(source), POINTS, max(cases // CASES_A_SCAN, 2))
        scans = (calls_in(room, *sizes), hemmed_in(*sizes))
        usual, near = ({"states": x, "commands": u, "worlds": list(map(World, balls))} for x, u, balls in scans)
        return [usual, near, near]
    plain = workload(source.certificate, cases)
    return [{"states": x, "commands": u} for x, u in (plain, awkward(source.certificate, *plain), plain)]


def rows(source: Source, cases: int, folder: Path) -> Iterator[list[str]]:
    export(source, folder)
    arguments = batches(source, cases)
    forced = on_its_longest_path(Export(source, folder), folder.with_name("forced"))
    for core in BOARDS:
        board = Board(Export(source, folder), folder / core, core)
        boards = (board, board, Board(forced, forced.folder / core, core))
        usual, odd, longest = (each.trace(**batch) for each, batch in zip(boards, arguments, strict=True))
        figures = (
            board.flash("filter"),
            board.flash(*(SCAN_FUNCTIONS if source.certificate.model.obstacles else FUNCTIONS)),
            max(steps["stack"].max() for steps in (usual, odd, longest)),
            np.median(usual["instructions"]),
            usual["instructions"].max(),
            odd["instructions"].max(),
            longest["instructions"].max(),
        )
        yield [source.name, source.spec.precision.name, core, *(f"{figure:,.0f}" for figure in figures)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("targets", nargs="*", default=["ct_ldbb", "pm_ldbb", "rover"], metavar="TARGET")
    parser.add_argument("--precision", choices=("single", "double"), help="default: both")
    parser.add_argument("--cases", type=int, default=2000)
    options = parser.parse_args()
    if missing := [tool for tool in CROSS_TOOLS if not is_installed(tool)]:
        parser.exit(3, f"not installed: {', '.join(missing)}. docs/deployment.md lists the packages.\n")
    heading = None
    for target in options.targets:
        for precision in [options.precision] if options.precision else ["single", "double"]:
            source = generate(target, None, None, precision, False)
            if heading != (columns := SCAN_COLUMNS if source.certificate.model.obstacles else COLUMNS):
                heading = columns
                print("\n| " + " | ".join(columns) + " |\n" + "|---" * 3 + "|--:" * (len(columns) - 3) + "|")
            with tempfile.TemporaryDirectory() as folder:
                for row in rows(source, options.cases, Path(folder, "export")):
                    print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()

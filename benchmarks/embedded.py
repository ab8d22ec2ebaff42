"""Flash, stack and instructions a step on emulated Cortex-M boards, as a Markdown table.

    python benchmarks/embedded.py [TARGET ...]

docs/deployment.md gives the method. The counts do not depend on the host or on its load.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))  # the emulator's harness is among the tests

from codegen.building import export, generate
from tests.export.machines import BOARDS, CROSS_TOOLS, Board, Export, awkward, on_its_longest_path, workload
from tests.export.tools import is_installed

FUNCTIONS = ("filter", "barrier", "gradient", "bddot", "derivatives", "eta", "rk4")
COLUMNS = (
    "Target",
    "Precision",
    "Core",
    "Flash, filter (B)",
    "Flash, all functions (B)",
    "Stack (B)",
    "Instructions, median",
    "Largest",
    "Largest, awkward",
    "Longest path",
)


def rows(target: str, precision: str, cases: int, folder: Path) -> Iterator[list[str]]:
    source = generate(target, None, None, precision, False)
    export(source, folder)
    certificate = source.certificate
    states, commands = workload(certificate, cases)
    forced = on_its_longest_path(Export(source, folder), folder.with_name("forced"))
    for core in BOARDS:
        board = Board(Export(source, folder), folder / core, core)
        usual, odd = board.trace(states, commands), board.trace(*awkward(certificate, states, commands))
        longest = Board(forced, forced.folder / core, core).trace(states, commands)
        figures = (
            board.flash("filter"),
            board.flash(*FUNCTIONS),
            max(steps["stack"].max() for steps in (usual, odd, longest)),
            np.median(usual["instructions"]),
            usual["instructions"].max(),
            odd["instructions"].max(),
            longest["instructions"].max(),
        )
        yield [source.name, precision, core, *(f"{figure:,.0f}" for figure in figures)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("targets", nargs="*", default=["ct_ldbb", "pm_ldbb"], metavar="TARGET")
    parser.add_argument("--precision", choices=("single", "double"), help="default: both")
    parser.add_argument("--cases", type=int, default=2000)
    options = parser.parse_args()
    if missing := [tool for tool in CROSS_TOOLS if not is_installed(tool)]:
        parser.exit(3, f"not installed: {', '.join(missing)}. docs/deployment.md lists the packages.\n")
    print("| " + " | ".join(COLUMNS) + " |\n" + "|---" * 3 + "|--:" * (len(COLUMNS) - 3) + "|")
    for target in options.targets:
        for precision in [options.precision] if options.precision else ["single", "double"]:
            with tempfile.TemporaryDirectory() as folder:
                for row in rows(target, precision, options.cases, Path(folder, "export")):
                    print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()

"""Synthesise each model file afresh, set it beside its largest safe set, and attack its filter. Prints Markdown.

The exit status is 1 if a model gets no certificate, or its filter breaks the guarantee.
"""

import argparse
import secrets
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import codegen
import synth
from synth.proof.edges import open_edges

ROOT = Path(__file__).parents[1]
FOLDERS = (ROOT / "examples", ROOT / "benchmarks" / "models")
SEEDS = 10**6  # short enough to type
COUNTS = ["Steps", "Not OK", "Broken limits"]
COLUMNS = ["Model", "Seed", "Guarantee", "Open edges", "First, s", "In all, s", "Coverage", "Largest set (estimate)"]
COLUMNS += ["Of the largest", "Closed", "Of the closed", *COUNTS, "Broken constraints"]
OBSTACLE_COLUMNS = ["Model", "Seed", "Guarantee", "First, s", "In all, s", "Sensor range, m", *COUNTS, "Contacts"]
OBSTACLE_COLUMNS += ["Contacts at rest"]

Cells = dict[str, str]


def guarantee_of(certificate: synth.Certificate) -> str:
    guarantees = certificate.guarantees
    if guarantees.passive:
        return "passive"
    return "for all time" if guarantees.recursively_feasible else "while OK"


def certificate_cells(certificate: synth.Certificate) -> Cells:
    return {
        "Guarantee": guarantee_of(certificate),
        "Open edges": ", ".join(open_edges(certificate)) or "none",
        "First, s": f"{certificate.record['history'][0][0]:.1f}",
        "In all, s": f"{certificate.record['seconds']:.0f}",
        "Coverage": f"{certificate.coverage:.1%}",
    }


def estimate_cells(certificate: synth.Certificate) -> Cells:
    largest = synth.estimate_largest_set(certificate)
    remark = " (rollouts)" if largest.method == "backup rollouts" else "" if largest.is_settled else " (at most)"
    ratio = f"{certificate.coverage / largest.share:.0%}" if largest.share else ""
    return {"Largest set (estimate)": f"{largest.share:.1%}{remark}", "Of the largest": ratio}


def closed_cells(certificate: synth.Certificate, options: dict[str, Any]) -> Cells:
    """What recursive feasibility costs. A stopping certificate gets it for nothing."""
    if certificate.stopping or not certificate.guarantees.recursively_feasible:
        return {}
    try:
        closed = synth.synthesize(certificate.model, **options | {"closed": True, "recursively_feasible": False})
    except synth.SynthesisError:
        return {"Closed": "none found"}
    ratio = f"{certificate.coverage / closed.coverage:.0%}" if closed.coverage else ""
    return {"Closed": f"{closed.coverage:.1%}", "Of the closed": ratio}


def attack(certificate: synth.Certificate, seed: int, runs: int, steps: int) -> tuple[Cells, bool]:
    """The counts of hostile runs and pursuits together, and whether the guarantee held."""
    kernels = codegen.build(certificate)
    sweeps = [kernels.sweep(runs=runs, steps=steps, seed=seed, **{tactic: True}) for tactic in ("hostile", "pursue")]

    def total(count: str) -> int:
        return sum(getattr(sweep, count) for sweep in sweeps)

    counts = {
        "Steps": total("filter_steps"),
        "Not OK": total("filter_steps") - total("ok_steps"),
        "Broken limits": total("broken_limits"),
        "Broken constraints": total("broken_constraints"),
        "Contacts": total("broken_constraints"),
        "Contacts at rest": total("contacts_at_rest"),
    }
    cells = {column: f"{count:,}" for column, count in counts.items()}
    if certificate.model.obstacles:
        cells["Sensor range, m"] = f"{kernels.sensor_range:g}"
    return cells, not total("violations")  # a sweep counts each run that contradicts a guarantee as one


def measure(path: Path, seed: int, arguments: argparse.Namespace) -> tuple[Cells, str]:
    """As much of a row as could be measured, and what went wrong, if anything did."""
    options = {"seed": seed, "time_limit": arguments.time_limit, "recursively_feasible": arguments.recursively_feasible}
    cells = {"Model": path.stem, "Seed": str(seed), "Guarantee": "no certificate"}
    try:
        certificate = synth.synthesize(synth.load_model(path), **options)
        cells |= certificate_cells(certificate)
        counts, has_held = attack(certificate, seed, arguments.runs, arguments.steps)
        cells |= counts
        if not has_held:
            cells["Guarantee"] += ": BROKEN"
        if not certificate.model.obstacles:
            cells |= estimate_cells(certificate)
            cells |= closed_cells(certificate, options) if arguments.closed else {}
    except synth.LiftguardError as error:
        return cells, str(error)
    except Exception as error:  # a fault that one model brings out must not cost the others their rows
        return cells, f"{type(error).__name__}: {error}"
    return cells, "" if has_held else "the filter broke its guarantee."


def has_obstacles(path: Path) -> bool:
    try:
        return synth.load_model(path).obstacles is not None
    except Exception:  # its row will say why
        return False


def line(cells: Sequence[str]) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"give a whole number of 1 or more, not {text!r}")
    return int(text)


def parse(words: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("files", nargs="*", type=Path, help="model files or folders; default: examples/ and benchmarks/models/")
    add("--seed", type=int, help="repeat the run that printed this seed; default: a random one")
    add("--seeds", type=positive, default=1, help="how many seeds in a row to try for each model")
    add("--time-limit", type=float, help="seconds for each synthesis; default: the model's")
    add("--recursively-feasible", action="store_true", default=None, help="ask every model for safety for all time")
    add("--no-closed", dest="closed", action="store_false", help="skip the second synthesis, of a closed certificate")
    add("--runs", type=positive, default=5000, help="of each kind of attack")
    add("--steps", type=positive, default=1000, help="of each run")
    arguments = parser.parse_args(words)
    places = arguments.files or FOLDERS
    arguments.files = [
        path for place in places for path in (sorted(place.glob("*.toml")) if place.is_dir() else [place])
    ]
    if not arguments.files:
        parser.error("those folders hold no .toml file")
    return arguments


def main(words: Sequence[str] | None = None) -> int:
    arguments = parse(words)
    first = secrets.randbelow(SEEDS) if arguments.seed is None else arguments.seed
    print(f"Repeat this run with --seed {first}.", flush=True)
    among_obstacles = [path for path in arguments.files if has_obstacles(path)]
    others = [path for path in arguments.files if path not in among_obstacles]
    failures = []
    for columns, paths in ((COLUMNS, others), (OBSTACLE_COLUMNS, among_obstacles)):
        if paths:
            print(f"\n{line(columns)}\n|---|{'--:|' * (len(columns) - 1)}", flush=True)
        for path in paths:
            for seed in range(first, first + arguments.seeds):
                cells, failure = measure(path, seed, arguments)
                print(line([cells.get(column, "") for column in columns]), flush=True)
                failures += [f"- {path.stem}, seed {seed}: {' '.join(failure.split())}"] if failure else []
    if failures:
        print("\nFailures:\n", *failures, sep="\n")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())

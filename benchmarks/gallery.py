"""Synthesise each model file with default settings, then attack its filter with a hostile sweep."""

import argparse
from pathlib import Path

import codegen
import synth
from synth.proof.conditions import degree_of

COLUMNS = ["Model", "Barriers, degree", "Of the domain", "Of the safe set", "Seconds", "Steps", "Infeasible"]
COLUMNS += ["Violations", "Left the domain"]


def row(path: Path, runs: int, steps: int) -> str:
    try:
        certificate = synth.resolve(path)
    except synth.LiftguardError as error:
        return f"| {path.stem} | {error} |"
    result = codegen.build(certificate).sweep(hostile=True, runs=runs, steps=steps)
    degree = max(degree_of(barrier.polynomial) for barrier in certificate.barriers)
    cells = [
        path.stem,
        f"{len(certificate.barriers)}, {degree}",
        f"{certificate.coverage:.1%}",
        f"{certificate.record['safe_coverage']:.1%}",
        f"{certificate.record['seconds']:.0f}",
        *(f"{count:,}" for count in (result.filter_steps, result.infeasible_steps, result.violations)),
        f"{result.left_domain / result.runs:.0%}",
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="default: all of examples/")
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--steps", type=int, default=1000)
    arguments = parser.parse_args()
    print(f"| {' | '.join(COLUMNS)} |\n|---|{'--:|' * (len(COLUMNS) - 1)}")
    for file in arguments.files or sorted((Path(__file__).parents[1] / "examples").glob("*.toml")):
        print(row(file, arguments.runs, arguments.steps), flush=True)

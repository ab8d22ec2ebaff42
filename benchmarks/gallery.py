"""Synthesise each model file with default settings, then attack its filter with hostile runs and with pursuits."""

import argparse
from pathlib import Path

import codegen
import synth
from synth.edge_report import EdgeReport
from synth.proof.conditions import degree_of

COLUMNS = ["Model", "Barriers, degree", "Of the domain", "Of the safe set", "Seconds", "Open limits", "Steps"]
COLUMNS += ["Infeasible", "Left the domain", "Broken limits", "Broken constraints"]


def row(path: Path, runs: int, steps: int) -> str:
    try:
        certificate = synth.resolve(path)
    except synth.LiftguardError as error:
        return f"| {path.stem} | {error} |"
    kernels = codegen.build(certificate)
    sweeps = [kernels.sweep(runs=runs, steps=steps, **{tactic: True}) for tactic in ("hostile", "pursue")]

    def total(count: str) -> int:
        return sum(getattr(sweep, count) for sweep in sweeps)

    degree = max(degree_of(barrier.polynomial) for barrier in certificate.barriers)
    cells = [
        path.stem,
        f"{len(certificate.barriers)}, {degree}",
        f"{certificate.coverage:.1%}",
        f"{certificate.record['safe_coverage']:.1%}",
        f"{certificate.record['seconds']:.0f}",
        ", ".join(EdgeReport.of(certificate).open_limits) or "none",
        f"{total('filter_steps'):,}",
        f"{total('infeasible_steps'):,}",
        f"{total('left_domain') / total('runs'):.0%}",
        f"{total('broken_limits'):,}",
        f"{total('broken_constraints'):,}",
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="default: all of examples/")
    parser.add_argument("--runs", type=int, default=5000, help="of each kind")
    parser.add_argument("--steps", type=int, default=1000)
    arguments = parser.parse_args()
    print(f"| {' | '.join(COLUMNS)} |\n|---|{'--:|' * (len(COLUMNS) - 1)}")
    for file in arguments.files or sorted((Path(__file__).parents[1] / "examples").glob("*.toml")):
        print(row(file, arguments.runs, arguments.steps), flush=True)

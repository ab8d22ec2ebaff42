"""Synthesise each model file with default settings, then attack its filter with hostile runs and with pursuits."""

import argparse
from pathlib import Path

import codegen
import synth
from synth.edge_report import EdgeReport
from synth.proof.conditions import degree_of

COLUMNS = ["Model", "Barriers, degree", "Of the domain", "Of the safe set", "Seconds", "Open limits", "Steps"]
COLUMNS += ["Infeasible", "Left the domain", "Broken limits", "Broken constraints"]
OBSTACLE_COLUMNS = ["Model", "Guarantee", "Seconds", "Sensor range, m", "Steps", "Not OK", "Broken limits", "Contacts"]
OBSTACLE_COLUMNS += ["Contacts at rest"]


def row(path: Path, runs: int, steps: int) -> str:
    try:
        certificate = synth.resolve(path)
    except synth.LiftguardError as error:
        return f"| {path.stem} | {error} |"
    kernels = codegen.build(certificate)
    sweeps = [kernels.sweep(runs=runs, steps=steps, **{tactic: True}) for tactic in ("hostile", "pursue")]

    def total(count: str) -> int:
        return sum(getattr(sweep, count) for sweep in sweeps)

    seconds, broken = f"{certificate.record['seconds']:.0f}", [total("broken_limits"), total("broken_constraints")]
    cells: list[str | int]
    if certificate.model.obstacles:
        cells = ["passive" if certificate.guarantees.passive else "for all time", seconds, f"{kernels.sensor_range:g}"]
        cells += [total("filter_steps"), total("filter_steps") - total("ok_steps"), *broken, total("contacts_at_rest")]
    else:
        degree = max((degree_of(barrier.polynomial) for barrier in certificate.barriers), default=0)
        cells = [
            "stopping" if certificate.stopping else f"{len(certificate.barriers)}, {degree}",
            f"{certificate.coverage:.1%}",
            f"{certificate.record['safe_coverage']:.1%}",
            seconds,
            ", ".join(EdgeReport.of(certificate).open_limits) or "none",
            total("filter_steps"),
            total("infeasible_steps"),
            f"{total('left_domain') / total('runs'):.0%}",
            *broken,
        ]
    return f"| {path.stem} | {' | '.join(cell if isinstance(cell, str) else f'{cell:,}' for cell in cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="default: all of examples/")
    parser.add_argument("--runs", type=int, default=5000, help="of each kind")
    parser.add_argument("--steps", type=int, default=1000)
    arguments = parser.parse_args()
    files = arguments.files or sorted((Path(__file__).parents[1] / "examples").glob("*.toml"))
    among_obstacles = [file for file in files if synth.load_model(file).obstacles]
    for columns, group in ((OBSTACLE_COLUMNS, among_obstacles), (COLUMNS, sorted({*files} - {*among_obstacles}))):
        print(f"| {' | '.join(columns)} |\n|---|{'--:|' * (len(columns) - 1)}")
        for file in group:
            print(row(file, arguments.runs, arguments.steps), flush=True)
        print()

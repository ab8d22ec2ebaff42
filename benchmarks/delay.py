"""What each declaration costs, and what happens without it: `python -m benchmarks.delay`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import codegen
import synth
from synth.coverage import coverage_samples

EXAMPLES = Path(__file__).parents[1] / "examples"
ATTACK = {"hostile": True, "runs": 1000, "steps": 1000}
TIMING = {"jitter 5 ms": {"jitter": 0.005}, "delay 30 ms": {"delay": 0.03}}
OBSTACLE_KEYS = ("age", "range_error")
SPEEDS = (0, 1, 2)  # m/s


def cases(position: dict[str, float], speed: dict[str, float], **more: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Each is the hardware's, as a sweep takes it."""
    errors = {", ".join(f"{x} ±{e:g}" for x, e in each.items()): {"estimation": each} for each in (position, speed)}
    single = TIMING | errors | more
    every = {key: value for case in single.values() for key, value in case.items()} | {"estimation": position | speed}
    return {"nothing": {}, **single, "all of these": every}


def declaring(model: synth.Model, hardware: dict[str, Any]) -> synth.Model:
    tables = {key: dict(table) if isinstance(table, dict) else table for key, table in model.tables.items()}
    for key, value in hardware.items():
        if key == "estimation":
            tables[key] = value
        else:
            tables["obstacles" if key in OBSTACLE_KEYS else "filter"][key] = value
    return synth.Model.from_tables(tables)


def crashes(kernels: codegen.Kernels, **hardware: Any) -> int:
    """A contact at rest counts too."""
    result = kernels.sweep(**ATTACK, **hardware, keep_runs=True)
    return int((result.per_run["least_clearance"] < 0).sum())


def filters(model: synth.Model, hardware: dict[str, dict[str, Any]]) -> Iterator[tuple[str, codegen.Kernels, str]]:
    exact = codegen.build(model)
    for name, case in hardware.items():
        try:
            kernels = codegen.build(declaring(model, case)) if case else exact
        except synth.SynthesisError:
            print(f"| {name} | none found | | {crashes(exact, **case)} | |", flush=True)
        else:
            yield name, kernels, f"{crashes(exact, **case)} | {crashes(kernels)}"


def coverage_table(name: str, position: dict[str, float], speed: dict[str, float]) -> Iterator[str]:
    yield f"\n| `{name}`, declaring | Coverage | Gives `OK` | Crashes, undeclared | Declared |\n|---|--:|--:|--:|--:|"
    for case, kernels, outcome in filters(synth.load_model(EXAMPLES / f"{name}.toml"), cases(position, speed)):
        status = kernels.filter(coverage_samples(kernels.model), np.zeros(kernels.nu)).status
        share = np.mean(status == codegen.Status.OK)
        yield f"| {case} | {kernels.certificate.coverage:.1%} | {share:.1%} | {outcome} |"


def rover_table() -> Iterator[str]:
    yield (
        "\n| `rover`, declaring | At rest | At 1 m/s | At 2 m/s | Crashes, undeclared | Declared |\n|---"
        + "|--:" * 5
        + "|"
    )
    more = {
        "heading ±0.02": {"estimation": {"heading": 0.02}},
        "age 0.2 s, range ±0.02": {"age": 0.2, "range_error": 0.02},
    }
    hardware = cases({"x": 0.02, "y": 0.02}, {"v": 0.02}, **more)
    hardware["all of these"]["estimation"] |= {"heading": 0.02}
    for case, kernels, outcome in filters(synth.resolve("rover").model, hardware):
        top = 2 - 2 * float(kernels.model.estimation[3])
        needed = 10 - kernels.barrier([[0, 0, 0, min(speed, top), 0] for speed in SPEEDS], walls=[[1, 0, 10.2]])
        passive = " (passive)" if kernels.certificate.guarantees.passive else ""
        yield f"| {case}{passive} | {' | '.join(f'{gap:.2f}' for gap in needed)} | {outcome} |"


def main() -> None:
    cart = coverage_table("double_integrator", {"p": 0.02}, {"v": 0.02})
    for table in (cart, coverage_table("pendulum", {"th": 0.01}, {"w": 0.02}), rover_table()):
        for line in table:
            print(line, flush=True)


if __name__ == "__main__":
    main()

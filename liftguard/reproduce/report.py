"""Tables and plots of the results so far, beside the paper's figures."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from liftguard.reproduce.cases import SYSTEMS, Case, all_cases
from liftguard.reproduce.runner import Results
from synth.certificate import JOINT_METHODS
from synth.files import write_atomically
from synth.plot import save_figure

_METRICS = ("intervention_cost", "goal_cost", "time_to_reach", "least_clearance")


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def _beside(ours: str, theirs: float | str | None, style: str = "") -> str:
    return ours if theirs is None else f"{ours} ({theirs:{style}})"


def _synthesis_row(case: Case, result: dict[str, Any]) -> list[str]:
    paper = case.paper
    if "error" in result:
        return [case.name, _beside("no certificate", paper.coverage), *[""] * 5]
    passed = [seconds for seconds, share in result["history"] if paper.coverage and 100 * share >= paper.coverage]
    is_cut = result["seconds"] > 0.95 * result["time_limit"]
    return [
        case.name,
        _beside(f"{100 * result['coverage']:.2f}", paper.coverage),
        f"{result['seconds']:.0f}" + " (limit)" * is_cut,
        _beside(f"{passed[0]:.1f}" if passed else "-", paper.minutes and 60 * paper.minutes, ".0f"),
        _beside(f"{result['bytes'] / 2**30:.2f}", paper.gibibytes),
        _beside(str(result["barriers"]), paper.barriers),
        _beside(str(result["blocks"]), paper.blocks),
    ]


def _loop_row(case: Case, loop: dict[str, Any]) -> list[str]:
    medians = [(loop["metrics"].get(name) or {}).get("median") for name in _METRICS]
    return [
        case.name,
        _beside(f"{loop['reached']} of {loop['certified_starts']}", case.paper.reached),
        *(str(loop[key]) for key in ("violations", "left_domain", "infeasible_steps")),
        *("-" if median is None else f"{median:.3g}" for median in medians),
    ]


def comparison(results: Results) -> str:
    done = [(case, results[case.name]) for case in all_cases() if case.name in results]
    missing = [case.name for case in all_cases() if case.name not in results]
    synthesis = ["Case", "Coverage, %", "Time, s", "To the paper's coverage, s", "Memory, GiB", "Barriers", "Blocks"]
    loop = ["Case", "Reached", "Violations", "Left the domain", "Infeasible steps"]
    loop += [name.replace("_", " ").capitalize() for name in _METRICS]
    parts = [
        "The paper's figures are in brackets.",
        _table(synthesis, (_synthesis_row(case, result) for case, result in done)),
        "Closed loop, with the metrics as medians:",
        _table(loop, (_loop_row(case, result["closed_loop"]) for case, result in done if "closed_loop" in result)),
        f"Not run: {', '.join(missing) or 'nothing'}.",
    ]
    return "\n\n".join(parts) + "\n"


def _joint_figure(results: Results) -> Figure:
    figure = Figure(figsize=(10, 4), layout="constrained")
    for panel, system in zip(figure.subplots(1, len(SYSTEMS), sharey=True), SYSTEMS, strict=True):
        cases = [case for case in all_cases() if case.system == system and case.method in JOINT_METHODS]
        for index, case in enumerate(cases):
            if history := results.get(case.name, {}).get("history"):
                seconds, shares = zip(*history, strict=True)
                panel.step(seconds, [100 * s for s in shares], ".-", where="post", color=f"C{index}", label=case.name)
            if case.paper.minutes and "strategy" not in case.options:
                panel.plot(60 * case.paper.minutes, case.paper.coverage, "*", color=f"C{index}", markersize=11)
        panel.plot([], [], "k*", label="the paper")
        panel.set(xscale="log", xlabel="time (s)", ylabel="proved coverage (%)", ylim=(0, 100), title=system.upper())
        panel.grid(alpha=0.3)
        panel.legend(fontsize=8)
    return figure


def _bank_figure(results: Results) -> Figure:
    figure = Figure(figsize=(13, 3.6), layout="constrained")
    panels = figure.subplots(1, 4)
    banks = [case for case in all_cases() if case.method not in JOINT_METHODS]
    for index, series in enumerate(dict.fromkeys(case.series for case in banks)):
        cases = [case for case in banks if case.series == series]
        theirs = [
            (c.options["samples"], c.paper.coverage, c.paper.barriers, 60 * (c.paper.minutes or 0), c.paper.gibibytes)
            for c in cases
        ]
        ours = [
            (case.options["samples"], 100 * r["coverage"], r["barriers"], r["seconds"], r["bytes"] / 2**30)
            for case in cases
            if "coverage" in (r := results.get(case.name, {}))
        ]
        for column, panel in enumerate(panels, start=1):
            for rows, style, label in ((theirs, ":", None), (ours, "o-", series)):
                panel.plot(
                    [row[0] for row in rows], [row[column] for row in rows], style, color=f"C{index}", label=label
                )
    for panel, label in zip(panels, ("coverage (%)", "barriers", "time (s)", "memory (GiB)"), strict=True):
        panel.set(xlabel="samples", ylabel=label)
        panel.grid(alpha=0.3)
    panels[0].plot([], [], "k:", label="the paper")
    panels[0].legend(fontsize=8)
    return figure


def write_report(results: Results, folder: Path) -> None:
    write_atomically(folder / "comparison.md", comparison(results))
    save_figure(_joint_figure(results), folder / "joint.png")
    save_figure(_bank_figure(results), folder / "banks.png")

"""A sweep's result in words, for the terminal and the report alike."""

import math
import textwrap
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from typing import NamedTuple

from codegen.runtime.results import Status
from codegen.sweep.engine.records import STATUS_STEPS
from codegen.sweep.engine.runner import Runner
from codegen.sweep.inputs.plan import Plan
from codegen.sweep.reporting.findings import CONFIDENCE, Findings
from synth.certificate import Certificate
from synth.certificate_data import stated_guarantees
from synth.edge_report import EdgeReport
from synth.model.world import Shape
from synth.stopping.report import StoppingReport

METRIC_LABELS = {
    "intervention_cost": "intervention cost",
    "goal_cost": "goal cost",
    "time_to_reach": "time to reach (s)",
    "least_clearance": "least clearance",
    "least_barrier": "least B",
}
QUARTILE_LABELS = ("least", "lower quartile", "median", "upper quartile", "most")

_STARTS = {
    "scenario": "the scenario's starts",
    "random": "random certified starts",
    "boundary": "starts on the certified set's boundary",
    "mixed": "certified starts, half of them on the boundary",
    "given": "the given starts",
}
_COMMANDS = {"model": "the model's controller", "python": "a Python controller", "hostile": "hostile commands"}


class Count(NamedTuple):
    label: str
    number: int
    level: str = ""  # "bad" or "warn" if any such run or step calls for attention


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _runs(number: int) -> str:
    return counted(number, "run")


def figure(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.4g}"


def point(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.4g}" for value in values)


def _is_passive(result: Findings) -> bool:
    return result._runner.kernels.certificate.guarantees.passive


def stopping_guarantee(result: Findings) -> str:
    """Empty for other certificates."""
    certificate = result._runner.kernels.certificate
    return StoppingReport.of(certificate).guarantee if certificate.stopping else ""


def headline(result: Findings) -> str:
    if result.broken_constraints:
        violations = f", with {counted(result.violations, 'violation')}" if result.violations else ""
        return f"{result.broken_constraints:,} of {_runs(result.runs)} broke a constraint{violations}"
    if result.violations:
        return f"{counted(result.violations, 'violation')} in {_runs(result.runs)}"
    if result.verdict == "safe":
        return f"No violation{' of passive safety' if _is_passive(result) else ''} in {_runs(result.runs)}"
    shown = f"{result.safe:,} of {_runs(result.runs)}"
    return f"No constraint broken from a certified start, but only {shown} shown safe"


def commands(plan: Plan) -> str:
    return "a ramming controller" if plan.pursue else _COMMANDS[plan.commands]


def _shapes(counts: Iterable[int]) -> str:
    return ", ".join(counted(count, shape.name.lower()) for shape, count in zip(Shape, counts, strict=True) if count)


def surroundings(runner: Runner) -> list[str]:
    if (worlds := runner.worlds) is None:
        return []
    listed, random = _shapes(int((worlds.listed["shape"] == s).sum()) for s in Shape), _shapes(worlds.random_counts)
    parts = [f"among {listed}"] if listed else []
    parts += [f"a random world for each run ({random})"] if random else []
    parts += [f"obstacles at speeds of up to {worlds.top_speed:g}"] if worlds.top_speed else []
    parts += [f"a fleet of {runner.plan.fleet}"] if runner.plan.fleet > 1 else []
    return (parts or ["no obstacles"]) + (["with the steering aid"] if runner.plan.detour else [])


def setting(result: Findings) -> str:
    runner = result._runner
    plan, kernels = runner.plan, runner.kernels
    filters = {"gamma": f"fixed gamma = {kernels.gamma:g}", "lambda": "the rate lambda(x)", "none": "no filter"}
    parts = [commands(plan), _STARTS[plan.starts], *surroundings(runner), filters[plan.filter]]
    parts += (
        ["disturbances hostile in half of the runs and random in the rest"]
        if kernels.model.external_disturbances
        else []
    )
    if hardware := plan.hardware.in_words(kernels.model):
        parts.append(f"{', '.join(hardware)}, hostile in half of the runs and random in the rest")
    parts += [f"up to {plan.holds * plan.period:g} s a run", f"seed {plan.seed}"]
    text = "; ".join(parts)
    return f"{text[0].upper()}{text[1:]}."


def bound(result: Findings) -> str:
    if not result.certified_starts:
        return "No run started in the certified set, so these runs say nothing about the filter."
    unit = 10 ** math.floor(math.log10(100 * result.violation_rate_bound) - 2)
    percent = min(math.ceil(100 * result.violation_rate_bound / unit) * unit, 100)  # never rounded down
    return (
        f"With {CONFIDENCE:.0%} confidence, at most {percent:.3g}% of such runs from certified starts violate "
        f"{'passive safety' if _is_passive(result) else 'the safe set'} or leave the domain."
    )


def warnings(result: Findings) -> Iterator[tuple[str, str]]:
    """Each after its level, gravest first."""
    plan = result._runner.plan
    if result.faulty_holds:
        fault = f"In {counted(result.faulty_holds, 'hold')} that the filter called OK, B fell below zero"
        remedy = "That contradicts the guarantee: do not use this filter, and report the fault."
        yield "bad", f"{fault} beyond the integration error. {remedy}"
    if result.nan_runs:
        yield "bad", f"The state or the command stopped being finite in {_runs(result.nan_runs)}."
    if result.unsafe_outside_domain:
        yield "bad", f"{_runs(result.unsafe_outside_domain)} broke a constraint outside the domain."
    if leaning := EdgeReport.of(result._runner.kernels.certificate).warning:
        yield "bad", leaning
    if result.broken_limits:
        yield "warn", f"{_runs(result.broken_limits)} went past a kept limit."
    if result.left_domain:
        yield "warn", f"{_runs(result.left_domain)} left the domain, where nothing is proved, and cannot count as safe."
    if result.dipped_after_infeasible:
        yield "warn", f"In {_runs(result.dipped_after_infeasible)}, B went below zero after an INFEASIBLE step."
    if result.uncertified_starts:
        outside = f"{_runs(result.uncertified_starts)} started outside the certified set, where nothing is promised"
        yield "warn", f"{outside}; {result.unsafe_uncertified:,} of them broke a constraint."
    if plan.departures or result.fast_fleets:
        causes = ["no filter"] if plan.filter == "none" else []
        causes += [f"noise of {size:g} on {name}" for name, size in plan.noise.items()]
        causes += [f"{name} off by up to {100 * size:g}%" for name, size in plan.mismatch.items()]
        causes += plan.excesses
        if obstacles := result._runner.model.obstacles:
            faster = f"faster than [obstacles] speed = {float(obstacles.speed):g}"
            causes += [f"obstacles {faster}"] if plan.has_fast_obstacles else []
            causes += [f"robots {faster} in {_runs(result.fast_fleets)}"] if result.fast_fleets else []
        yield "warn", f"These runs are outside the guarantee: {', '.join(causes)}."


def run_counts(result: Findings) -> list[Count]:
    return [
        Count("certified starts", result.certified_starts),
        Count("safe", result.safe),
        *([Count("reached the goal", result.reached)] if result._runner.has_goal_test else []),
        Count("broke a constraint", result.broken_constraints, "bad"),
        Count("violations", result.violations, "bad"),
        *([Count("touched while at rest", result.contacts_at_rest)] if _is_passive(result) else []),
        Count("went past a kept limit", result.broken_limits, "warn"),
        Count("left the domain", result.left_domain, "warn"),
        Count("B < 0 after INFEASIBLE", result.dipped_after_infeasible, "warn"),
        Count("turned NaN", result.nan_runs, "bad"),
        Count("uncertified starts", result.uncertified_starts, "warn"),
    ]


def step_counts(result: Findings) -> list[Count]:
    pairs = zip(Status, STATUS_STEPS, strict=True)
    return [
        *(Count(status.name, getattr(result, name), "warn" if status else "") for status, name in pairs),
        Count("changed the command", result.interventions if result.filter_steps else 0),
        Count(
            f"used the {'backup' if result._runner.kernels.certificate.stopping else 'witness'}", result.witness_steps
        ),
        Count("OK, yet B < 0", result.faulty_holds, "bad"),
    ]


def metric_rows(result: Findings) -> list[tuple[str, int, list[str]]]:
    measured = ((name, found) for name, found in result.metrics.items() if found)
    return [(METRIC_LABELS[name], found.count, [figure(value) for value in found[1:]]) for name, found in measured]


def guarantee_rows(certificate: Certificate) -> list[tuple[str, bool, str]]:
    guarantees = stated_guarantees(certificate)
    meanings = {
        "closed": (
            "The certified set cannot be left through the domain's edge.",
            "The state may leave the domain through any open edge.",
        ),
        "recursively_feasible": ("After one OK, every later step is OK.", "A step may find no safe input."),
        "robust": ("It holds for every declared disturbance.", "The model is taken as exact."),
    }
    if guarantees.recursively_feasible and not guarantees.closed:
        meanings["recursively_feasible"] = ("After one OK, every later step is OK until an open edge is crossed.", "")
    if guarantees.recursively_feasible and not certificate.model.is_data_exact:
        meanings["recursively_feasible"] = (meanings["recursively_feasible"][0].replace("is OK", "is safe"), "")
    if guarantees.passive:
        meanings["closed"] = ("Only a robot at rest may creep through the domain's edge.", meanings["closed"][1])
        meanings["recursively_feasible"] = ("", "A robot at rest may become UNCERTIFIED.")
    flags = {name: getattr(guarantees, name) for name in meanings}
    return [(name.replace("_", " "), flags[name], yes if flags[name] else no) for name, (yes, no) in meanings.items()]


def as_text(result: Findings) -> str:
    kernels = result._runner.kernels
    guarantees = guarantee_rows(kernels.certificate)
    proved = ", ".join(f"{name}: {'yes' if flag else 'no'}" for name, flag, _ in guarantees)
    notes = [setting(result), bound(result), *(f"! {text}" for _, text in warnings(result)), f"Proved {proved}."]
    edges = EdgeReport.of(kernels.certificate)
    notes.append(f"Kept limits: {edges.kept}. Open edges: {edges.open}.")
    notes += [f"Guarantee: {guarantee}."] if (guarantee := stopping_guarantee(result)) else []
    lines = [f"{kernels.name}: {headline(result)}"]
    lines += [textwrap.fill(text, 100, initial_indent="  ", subsequent_indent="    ") for text in notes]
    runs = [Count("runs", result.runs), *run_counts(result)]
    steps = [Count("filter steps", result.filter_steps), *step_counts(result)] if result.filter_steps else []
    left = [f"{count.label:<24}{count.number:>14,}" for count in runs]
    right = [f"{count.label:<22}{count.number:>16,}" for count in steps]
    lines += ["", *(f"  {a:<44}{b}".rstrip() for a, b in zip_longest(left, right, fillvalue=""))]
    if rows := metric_rows(result):
        lines += ["", f"  {'over certified starts':<22}" + "".join(f"{label:>15}" for label in QUARTILE_LABELS)]
        lines += [f"  {label:<22}" + "".join(f"{cell:>15}" for cell in cells) for label, _, cells in rows]
    worst = ", ".join(map(str, result.worst["run"][:5]))
    return "\n".join([*lines, "", f"  Worst runs: {worst}. The sweep took {result.seconds:.3g} s."])

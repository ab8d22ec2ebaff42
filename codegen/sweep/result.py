"""What a sweep found."""

from __future__ import annotations

import math
import os
from dataclasses import asdict, dataclass, field, fields
from fractions import Fraction
from typing import Any

import numpy as np

from codegen.sweep.engine.batches import given_rows
from codegen.sweep.engine.records import OUTCOMES, STATUS_STEPS, Array, Table, Trajectory
from codegen.sweep.engine.runner import Runner
from codegen.sweep.engine.tally import Quartiles, Tally
from codegen.sweep.inputs.plan import whole_number
from synth.edge_report import EdgeReport
from synth.errors import InputError
from synth.files import write_atomically

CONFIDENCE = 0.95


def rate_bound(failures: int, trials: int) -> float:
    """The one-sided Clopper-Pearson bound on the chance of a failure."""
    from scipy.special import betaincinv

    return 1.0 if failures >= trials else float(betaincinv(failures + 1, trials - failures, CONFIDENCE))


def _named(table: Table) -> Table:
    kinds = [(name, "U11" if name == "outcome" else table.dtype[name]) for name in table.dtype.names or ()]
    named = table.astype(kinds)
    named["outcome"] = np.array(OUTCOMES)[table["outcome"]]
    return named


@dataclass(frozen=True, eq=False)
class SweepResult:
    """Counts of runs, then of filter steps, then the rest. docs/sweeps.md defines each."""

    runs: int
    certified_starts: int
    safe: int
    violations: int
    broken_constraints: int
    broken_limits: int
    reached: int
    left_domain: int
    unsafe_outside_domain: int
    unsafe_uncertified: int
    dipped_after_infeasible: int
    nan_runs: int

    filter_steps: int
    ok_steps: int
    infeasible_steps: int
    uncertified_steps: int
    out_of_domain_steps: int
    bad_input_steps: int
    witness_steps: int
    interventions: int
    faulty_holds: int

    violation_rate_bound: float  # counts each certified run that is not safe as a violation
    seconds: float
    metrics: dict[str, Quartiles | None] = field(repr=False)
    worst: Table = field(repr=False)
    per_run: Table | None = field(repr=False)
    _runner: Runner = field(repr=False)
    _given: Array | None = field(repr=False)

    @property
    def uncertified_starts(self) -> int:
        return self.runs - self.certified_starts

    @property
    def has_failed(self) -> bool:
        """Whether there is a violation, or a run from a certified start broke a constraint anywhere."""
        return bool(self.violations or self.broken_constraints)

    @property
    def verdict(self) -> str:
        """ "violated", "inconclusive" (no violation, but not every run was shown safe) or "safe"."""
        return "violated" if self.violations else "safe" if self.safe == self.runs else "inconclusive"

    def __str__(self) -> str:
        from codegen.sweep.reporting.text import as_text

        return as_text(self)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `sweep --json` prints it."""
        plan, certificate = self._runner.plan, self._runner.kernels.certificate
        return {
            "name": self._runner.kernels.name,
            "verdict": self.verdict,
            **{item.name: getattr(self, item.name) for item in fields(self) if item.repr},
            "uncertified_starts": self.uncertified_starts,
            "confidence": CONFIDENCE,
            "metrics": {
                name: found and {key: x if math.isfinite(x) else None for key, x in found._asdict().items()}
                for name, found in self.metrics.items()
            },
            "worst_runs": self.worst["run"].tolist(),
            "seed": plan.seed,
            "starts": plan.starts,
            "commands": plan.commands,
            "pursue": plan.pursue,
            "filter": plan.filter,
            "outside_guarantee": plan.departures,
            **{name: getattr(certificate.guarantees, name) for name in ("closed", "recursively_feasible", "robust")},
            **asdict(EdgeReport.of(certificate)),
            "sha256": certificate.digest,
        }

    def replay(self, run: int) -> Trajectory:
        """Run number `run` again, exactly as before, keeping every point."""
        run = whole_number(run, "the run to replay", 0, self.runs - 1)
        return self._runner.replay(run, given_rows(self._given, run, 1))

    def save_csv(self, path: str | os.PathLike[str]) -> None:
        """One line for each run. A sweep can read the file back as its starts."""
        from codegen.sweep.reporting.csv_files import runs_csv

        if self.per_run is None:
            raise InputError("this sweep kept no rows. Run it with keep_runs=True.")
        write_atomically(path, runs_csv(self.per_run, self._runner))

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """One HTML page that needs no other file."""
        from codegen.sweep.reporting.page import report

        write_atomically(path, report(self))

    def save_picture(self, path: str | os.PathLike[str]) -> None:
        """The report's trajectories, as a .png or .svg file."""
        from codegen.sweep.reporting.page import picture

        write_atomically(path, picture(self, path))


def _distinct_runs(runner: Runner, given: Array | None) -> int:
    """With nothing random in a run, a start that comes round again adds no evidence."""
    plan, scenario = runner.plan, runner.scenario
    random_goal = scenario.goal and scenario.goal.ranges
    if plan.commands == "hostile" or plan.noise or plan.mismatch or runner.model.disturbances or random_goal:
        return plan.runs
    if given is not None:
        return len(np.unique(given[: plan.runs], axis=0))
    return 1 if plan.starts == "scenario" and scenario.start and not scenario.start.ranges else plan.runs


def summarize(runner: Runner, given: Array | None, tally: Tally, rows: Table | None, seconds: float) -> SweepResult:
    counts = tally.counts.copy()
    counts["filter_steps"] = sum(counts[name] for name in STATUS_STEPS)
    certified, distinct = counts["certified_starts"], Fraction(_distinct_runs(runner, given), counts["runs"])
    failures = max(certified - counts["safe"], counts["violations"])
    return SweepResult(
        **{item.name: counts[item.name] for item in fields(SweepResult) if item.type == "int"},
        violation_rate_bound=rate_bound(math.ceil(failures * distinct), math.floor(certified * distinct)),
        seconds=seconds,
        metrics={name: histogram.quartiles() for name, histogram in tally.histograms.items()},
        worst=_named(tally.worst),
        per_run=None if rows is None else _named(rows),
        _runner=runner,
        _given=given,
    )

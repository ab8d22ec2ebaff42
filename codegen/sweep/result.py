"""What a sweep found."""

import math
import os
from dataclasses import asdict, dataclass, fields
from fractions import Fraction
from typing import Any

import numpy as np

from codegen.sweep.engine.records import OUTCOMES, STATUS_STEPS, Table
from codegen.sweep.engine.runner import Runner
from codegen.sweep.engine.tally import Tally
from codegen.sweep.reporting.csv_files import runs_csv
from codegen.sweep.reporting.findings import CONFIDENCE, Findings
from codegen.sweep.reporting.text import as_text
from codegen.sweep.reporting.trajectory import Trajectory, replay
from synth.certificate_data import stated_guarantees
from synth.edge_report import EdgeReport
from synth.errors import InputError
from synth.files import write_atomically

_GUARANTEES = ("closed", "recursively_feasible", "robust", "passive")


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
class SweepResult(Findings):
    """What `Kernels.sweep` returns. docs/sweeps.md defines each figure."""

    def __str__(self) -> str:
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
            "fleet": plan.fleet,
            "detour": plan.detour,
            "outside_guarantee": plan.departures + (["fast fleet"] if self.fast_fleets else []),
            **{name: getattr(stated_guarantees(certificate), name) for name in _GUARANTEES},
            **asdict(EdgeReport.of(certificate)),
            "sha256": certificate.digest,
        }

    def replay(self, run: int) -> Trajectory:
        """Run number `run` again, exactly as before, keeping every point."""
        return replay(self._runner, run)

    def save_csv(self, path: str | os.PathLike[str]) -> None:
        """One line for each run. A sweep can read the file back as its starts."""
        if self.per_run is None:
            raise InputError("this sweep kept no rows. Run it with keep_runs=True.")
        write_atomically(path, runs_csv(self.per_run, self._runner))

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """One HTML page that needs no other file."""
        from codegen.sweep.reporting.page import report  # late, as Matplotlib is slow to load

        write_atomically(path, report(self))

    def save_picture(self, path: str | os.PathLike[str]) -> None:
        """The report's trajectories, as a .png or .svg file."""
        from codegen.sweep.reporting.page import picture

        write_atomically(path, picture(self, path))


def _distinct_runs(runner: Runner) -> int:
    """With nothing random in a run, a start that comes round again adds no evidence."""
    plan, scenario, given = runner.plan, runner.scenario, runner.given
    random_goal = scenario.goal and scenario.goal.ranges
    if plan.commands == "hostile" or plan.noise or plan.mismatch or runner.model.external_disturbances or random_goal:
        return plan.runs
    if runner.worlds and any(runner.worlds.random_counts):
        return plan.runs
    if given is not None:
        return len(np.unique(given.reshape(len(given) // plan.fleet, -1)[: plan.runs], axis=0))
    return 1 if plan.starts == "scenario" and scenario.start and not scenario.start.ranges else plan.runs


def summarize(runner: Runner, tally: Tally, rows: Table | None, seconds: float) -> SweepResult:
    counts = tally.counts.copy()
    counts["filter_steps"] = sum(counts[name] for name in STATUS_STEPS)
    certified, distinct = counts["certified_starts"], Fraction(_distinct_runs(runner), counts["runs"])
    failures = max(certified - counts["safe"], counts["violations"])
    return SweepResult(
        **{item.name: counts[item.name] for item in fields(SweepResult) if item.type is int},
        violation_rate_bound=rate_bound(math.ceil(failures * distinct), math.floor(certified * distinct)),
        seconds=seconds,
        metrics={name: histogram.quartiles() for name, histogram in tally.histograms.items()},
        worst=_named(tally.worst),
        per_run=None if rows is None else _named(rows),
        _runner=runner,
    )

"""The figures of a sweep, which each kind of report reads."""

from dataclasses import dataclass, field

from codegen.sweep.engine.records import Table
from codegen.sweep.engine.runner import Runner
from codegen.sweep.engine.tally import Quartiles

CONFIDENCE = 0.95


@dataclass(frozen=True, eq=False)
class Findings:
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
    contacts_at_rest: int
    fast_fleets: int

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

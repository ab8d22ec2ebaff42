"""The experiments of the paper, each with the figures that it reports."""

from dataclasses import dataclass, field
from typing import Any

from synth.targets import TARGETS

SYSTEMS = ("ct", "pm")
SAMPLE_SIZES = (50, 200, 500, 1000)


@dataclass(frozen=True)
class Reported:
    """Chaubey, Verdoja, Deka and Kyrki, with MOSEK on two threads of a Threadripper 7965WX. None: not printed."""

    coverage: float | None = None
    minutes: float | None = None
    gibibytes: float | None = None
    barriers: int | None = 1
    blocks: int | None = None
    reached: str | None = None


@dataclass(frozen=True)
class Case:
    system: str
    method: str
    variant: str
    paper: Reported
    options: dict[str, Any] = field(default_factory=dict)
    is_quick: bool = False

    @property
    def target(self) -> str:
        """The built-in that follows the paper's definition."""
        plain = f"{self.system}_{self.method}"
        return f"{plain}_paper" if f"{plain}_paper" in TARGETS else plain

    @property
    def series(self) -> str:
        """What the cases of a bank that differ only in their samples share."""
        return self.name.rpartition("_")[0]

    @property
    def name(self) -> str:
        return f"{self.system}_{self.method}_{self.variant}".rstrip("_")


_JOINT = {
    ("ct", None): Reported(55.9, 5.9, 3.23, blocks=135, reached="500 of 500"),
    ("ct", 4): Reported(45.3, 6.1, 2.32, blocks=402),
    ("ct", 8): Reported(),
    ("ct", 16): Reported(51.1, 32.8, 3.36, blocks=1314, reached="92 of 500"),
    ("pm", None): Reported(56.0, 114.4, 4.49, blocks=156, reached="386 of 443"),
    ("pm", 4): Reported(49.4, 35.4, 4.58, blocks=468),
    ("pm", 8): Reported(),
    ("pm", 16): Reported(51.9, 170.3, 7.79, blocks=1524, reached="366 of 443"),
}
# Coverage, minutes, memory and barriers, for each of the sample sizes.
_BANKS = {
    ("ct", "ldsb"): [(96.28, 0.06, 2.18, 3), (97.62, 0.30, 2.56, 5), (98.69, 0.42, 2.85, 12), (99.18, 0.20, 2.88, 7)],
    ("ct", "pwsb"): [(80.61, 0.66, 4.24, 6), (93.53, 0.87, 4.49, 10), (97.40, 1.70, 4.91, 24), (97.66, 1.89, 4.74, 26)],
    ("pm", "ldsb"): [(98.91, 0.51, 3.36, 7), (99.26, 0.41, 3.75, 6), (99.31, 0.41, 3.24, 6), (99.16, 0.43, 3.26, 6)],
    ("pm", "pwsb"): [
        (81.05, 2.02, 7.28, 17),
        (94.15, 1.89, 6.76, 16),
        (95.82, 1.72, 6.58, 14),
        (94.37, 1.79, 6.81, 15),
    ],
}


def all_cases() -> list[Case]:
    cases = []
    for (system, sectors), paper in _JOINT.items():
        is_quick = system == "ct" and sectors in (None, 4)
        if sectors is None:
            cases.append(Case(system, "ldbb", "", paper, is_quick=is_quick))
            cases.append(Case(system, "ldbb", "algorithm1", paper, {"strategy": "paper"}))
        else:
            cases.append(Case(system, "pwbb", f"q{sectors}", paper, {"sectors": sectors}, is_quick))
    for (system, method), rows in _BANKS.items():
        for samples, row in zip(SAMPLE_SIZES, rows, strict=True):
            is_quick = system == "ct" and samples == SAMPLE_SIZES[0]
            cases.append(Case(system, method, f"n{samples}", Reported(*row), {"samples": samples}, is_quick))
    for samples, row in zip(SAMPLE_SIZES, _BANKS["ct", "pwsb"], strict=True):
        paper = Reported(*row)
        options = {"samples": samples, "barrier_degree": 4, "max_barriers": paper.barriers, "time_limit": 3600}
        cases.append(Case("ct", "pwsb", f"quartic_n{samples}", paper, options))
    return cases

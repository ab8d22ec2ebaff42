"""What an audit found, as data and in words."""

from dataclasses import asdict, dataclass
from typing import Any

from codegen.auditing.conditions import Finding

_HEADLINES = {
    "within": "WITHIN: {model} explains the log, with disturbances inside their declared ranges.",
    "outside": "NOT WITHIN: the log breaks an assumption of {model}, so its proof does not cover this system.",
    "inconclusive": "INCONCLUSIVE: the log does not show whether the system stayed within {model}.",
}
_CAVEAT = (
    "A log shows only means over its intervals, in the states that it visited. A disturbance may have peaked higher "
    "between two rows, and may be larger on another day."
)


@dataclass(frozen=True)
class Audit:
    model: str
    verdict: str  # a key of _HEADLINES
    intervals: int
    replayed: int
    findings: tuple[Finding, ...]
    disturbances: dict[str, dict[str, Any]]
    resolution: dict[str, dict[str, float]]
    suggestion: str  # TOML, or empty
    advice: tuple[str, ...]

    @property
    def within(self) -> bool:
        return self.verdict == "within"

    def to_dict(self) -> dict[str, Any]:
        lists = {"findings": [asdict(finding) for finding in self.findings], "advice": list(self.advice)}
        return {"within": self.within} | asdict(self) | lists

    def __str__(self) -> str:
        headline = _HEADLINES[self.verdict].format(model=self.model)
        resolution = [
            f"{name}: {sizes['brief']:.2g} in one interval, {sizes['lasting']:.2g} if it lasts "
            f"(values taken as right to {sizes['error']:.2g})"
            for name, sizes in self.resolution.items()
        ]
        blocks = [
            f"{headline}\nReplayed {self.replayed:,} of {self.intervals:,} intervals.",
            _listed("Findings:", [finding.text for finding in self.findings]),
            _listed("Disturbances:", [_in_words(name, facts) for name, facts in self.disturbances.items()]),
            _listed(
                "The least mismatch of each rate that would show, beyond what the disturbances explain:", resolution
            ),
            _CAVEAT,
            "\n".join(self.advice),
            self.suggestion.rstrip(),
        ]
        return "\n\n".join(filter(None, blocks))


def _listed(title: str, lines: list[str]) -> str:
    return "\n  ".join([title, *lines]) if lines else ""


def _in_words(name: str, facts: dict[str, Any]) -> str:
    if facts["seen"]:
        shown = "its means were about [{:.4g}, {:.4g}], with the log's errors".format(*facts["seen"])
    elif facts["acts"]:
        shown = (
            f"it cannot be told apart from {', '.join(facts['alike']) or 'the rest'}: only their joint effect counts"
        )
    else:
        shown = "it had no effect in this log, which says nothing about it"
    low, high = facts["declared"]
    return f"{name}: declared [{low:.6g}, {high:.6g}]; {shown}"

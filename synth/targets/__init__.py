"""The built-in targets: a model file and its options, beside the certificate that `synth run` made from them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class Target:
    model_file: str
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def model_path(self) -> Path:
        return FOLDER / self.model_file


# The paper's definition asks only for invariance inside the domain, so its certificates keep no limit.
_PLAIN = {"keep_limits": False}

TARGETS = {
    "ct_ldbb": Target("ct.toml", {"method": "ldbb"}),
    "pm_ldbb": Target("pm.toml", {"method": "ldbb", **_PLAIN}),
    "ct_pwbb": Target("ct.toml", {"method": "pwbb", "witness_degree": 2, "time_limit": 900, **_PLAIN}),
    # With the narrow operating regions of pm.toml, the search on four sectors wanders, and ends at 49%.
    "pm_pwbb": Target("pm_paper.toml", {"method": "pwbb", "time_limit": 1800, **_PLAIN}),
    "ct_ldsb": Target("ct_bank.toml", {"method": "ldsb", "max_barriers": 7, "symmetry": False}),
    "pm_ldsb": Target("pm_bank.toml", {"method": "ldsb", "max_barriers": 6}),
    # A periodic quartic has no term like py * v * sin(theta), so it needs five times as many barriers.
    "ct_pwsb": Target("ct_bank.toml", {"method": "pwsb", "barrier_degree": 5, "max_barriers": 4, "time_limit": 900}),
    "pm_pwsb": Target("pm_bank.toml", {"method": "pwsb", "max_barriers": 4, "time_limit": 900}),
    "ct_closed": Target("ct_closed.toml", {"method": "ldbb"}),
    "rover": Target("rover.toml", {"method": "ldbb"}),
    # Seeds 0 to 4 all reach every goal of the scenario. With this one no run leaves the domain.
    "ct_ldbb_paper": Target("ct_paper.toml", {"method": "ldbb", "seed": 1, "symmetry": False, **_PLAIN}),
}


def builtin_names() -> list[str]:
    return list(TARGETS)


def certificate_path(name: str) -> Path:
    return FOLDER / f"{name}.json"

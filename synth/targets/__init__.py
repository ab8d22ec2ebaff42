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


TARGETS = {
    # Of seeds 0 to 4, this one does best in the model's own scenario.
    "ct_ldbb": Target("ct.toml", {"method": "ldbb", "seed": 1}),
    "pm_ldbb": Target("pm.toml", {"method": "ldbb"}),
    "ct_pwbb": Target("ct.toml", {"method": "pwbb", "time_limit": 900}),
    "pm_pwbb": Target("pm.toml", {"method": "pwbb", "time_limit": 1800}),
    "ct_ldsb": Target("ct_bank.toml", {"method": "ldsb", "max_barriers": 7}),
    "pm_ldsb": Target("pm_bank.toml", {"method": "ldsb", "max_barriers": 6}),
    # A periodic quartic has no term like py * v * sin(theta), and stops at 94%.
    "ct_pwsb": Target("ct_bank.toml", {"method": "pwsb", "barrier_degree": 5, "max_barriers": 4, "time_limit": 900}),
    "pm_pwsb": Target("pm_bank.toml", {"method": "pwsb", "max_barriers": 4, "time_limit": 900}),
    "ct_closed": Target("ct_closed.toml", {"method": "ldbb"}),
}


def builtin_names() -> list[str]:
    return list(TARGETS)


def certificate_path(name: str) -> Path:
    return FOLDER / f"{name}.json"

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
    "ct_ldbb": Target("ct.toml", {"method": "ldbb"}),
    "pm_ldbb": Target("pm.toml", {"method": "ldbb"}),
}


def builtin_names() -> list[str]:
    return list(TARGETS)


def certificate_path(name: str) -> Path:
    return FOLDER / f"{name}.json"

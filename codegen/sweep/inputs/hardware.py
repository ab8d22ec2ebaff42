"""How late and inexact the simulated hardware is. By default it is as bad as the model allows."""

import math
from dataclasses import dataclass

from synth.model import Model

_TOLERANCE = 1e-9  # relative; a declared decimal may differ by rounding from the same one as an option


@dataclass(frozen=True)
class Hardware:
    delay: float
    jitter: float
    errors: tuple[float, ...]  # by state
    age: float
    range_error: float

    @classmethod
    def declared(cls, model: Model) -> "Hardware":
        age, error = (model.obstacles.age, model.obstacles.range_error) if model.obstacles else (0, 0)
        return cls(
            float(model.delay), float(model.jitter), tuple(map(float, model.estimation)), float(age), float(error)
        )

    def period(self, model: Model) -> float:
        """Every one is the longest."""
        return float(model.sample_time) + self.jitter

    def late_points(self, model: Model, steps_a_hold: int) -> int:
        """The longest delay, in whole steps of the dense grid."""
        return math.floor(self.delay / self.period(model) * steps_a_hold * (1 + _TOLERANCE))

    def sizes(self, model: Model) -> dict[str, float]:
        """By their names in a sentence."""
        errors = {f"an error in {x.name}": error for x, error in zip(model.states, self.errors, strict=True)}
        of_obstacles = {"an age of the obstacles": self.age, "a range error": self.range_error}
        return {"a delay": self.delay, "a jitter": self.jitter, **errors, **of_obstacles}

    def in_words(self, model: Model) -> list[str]:
        return [f"{name} of {size:g}" for name, size in self.sizes(model).items() if size]

    def excesses(self, model: Model) -> list[str]:
        """In words, all that is worse than the model declares."""
        most = Hardware.declared(model).sizes(model)
        return [
            f"{name} of {size:g}" for name, size in self.sizes(model).items() if size > most[name] * (1 + _TOLERANCE)
        ]

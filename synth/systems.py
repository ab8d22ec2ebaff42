"""Which polynomial system a method works on. Synthesis and the reader of certificates must agree on it."""

from synth.model import Model
from synth.representations import lift, represent
from synth.representations.influence import widen
from synth.representations.system import PolynomialSystem

PIECEWISE_METHODS = ("pwbb", "pwsb")
DEFAULT_SECTORS = {"pwbb": 16, "pwsb": 4}


def system_for(model: Model, method: str, sectors: int | None, closed: bool, holds: bool) -> PolynomialSystem:
    """`closed` brings in every state that has walls. `holds` needs second derivatives, and so the exact dynamics."""
    system = lift(model) if holds else represent(model, method, sectors or DEFAULT_SECTORS.get(method, 4))
    return widen(system, system.walls.values()) if closed else system

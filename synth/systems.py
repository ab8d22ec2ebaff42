"""Which polynomial system a method works on. Synthesis and the reader of certificates must agree on it."""

from collections.abc import Collection

from synth.model import Model
from synth.model.settings import Settings
from synth.proof.edges import keeps_itself
from synth.representations import lift, represent
from synth.representations.active_coordinates import widen
from synth.representations.system import PolynomialSystem

PIECEWISE_METHODS = ("pwbb", "pwsb")
DEFAULT_SECTORS = {"pwbb": 16, "pwsb": 4}


def system_for(
    model: Model, method: str, sectors: int | None, closed: bool, holds: bool, kept_edges: Collection[str] = ()
) -> PolynomialSystem:
    """Each edge that takes work to keep brings in its state. `holds` needs the exact dynamics, to differentiate."""
    system = lift(model) if holds else represent(model, method, sectors or DEFAULT_SECTORS.get(method, 4))
    walls = [
        wall for edge, wall in system.walls.items() if closed or (edge in kept_edges and not keeps_itself(model, edge))
    ]
    return widen(system, walls) if walls else system


def system_of(model: Model, settings: Settings, kept_edges: Collection[str] = ()) -> PolynomialSystem:
    return system_for(
        model, settings.method, settings.sectors, settings.closed, settings.recursively_feasible, kept_edges
    )

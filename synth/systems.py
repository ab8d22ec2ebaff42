"""Which polynomial system a method works on. Synthesis and the reader of certificates must agree on it."""

from collections.abc import Collection, Sequence

from synth.model import Model
from synth.model.settings import Settings
from synth.proof.edges import keeps_itself
from synth.representations import lift, represent
from synth.representations.active_coordinates import widen
from synth.representations.symmetry import find_invariants
from synth.representations.system import Polynomial, PolynomialSystem

PIECEWISE_METHODS = ("pwbb", "pwsb")
DEFAULT_SECTORS = {"pwbb": 16, "pwsb": 4}


def system_for(
    model: Model,
    method: str,
    sectors: int | None = None,
    kept_edges: Collection[str] = (),
    invariants: Sequence[Polynomial] = (),
    on_safe_set: bool = True,
) -> PolynomialSystem:
    """Each edge that takes work to keep brings in its state."""
    system = represent(model, method, sectors or DEFAULT_SECTORS.get(method, 4), invariants, on_safe_set)
    walls = [wall for edge, wall in system.walls.items() if edge in kept_edges and not keeps_itself(model, edge)]
    return widen(system, walls) if walls else system


def system_of(model: Model, settings: Settings, kept_edges: Collection[str] = ()) -> PolynomialSystem:
    invariants: Sequence[Polynomial] = ()
    if settings.symmetry and settings.method not in PIECEWISE_METHODS:
        invariants = find_invariants(lift(model), [edge for edge in kept_edges if not keeps_itself(model, edge)])
    return system_for(model, settings.method, settings.sectors, kept_edges, invariants)

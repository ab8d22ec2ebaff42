"""A model as polynomials: lifted exactly, or piecewise with bounded errors."""

from collections.abc import Sequence
from functools import lru_cache

from synth.errors import InputError
from synth.model import Model
from synth.model.keys import quote
from synth.representations.invariants import with_invariants
from synth.representations.lifting import lift
from synth.representations.piecewise import piecewise
from synth.representations.series_approximation import economize
from synth.representations.system import Polynomial, PolynomialSystem

__all__ = ["exact_form", "lift", "represent"]


def represent(
    model: Model, method: str, sectors: int = 16, invariants: Sequence[Polynomial] = (), on_safe_set: bool = False
) -> PolynomialSystem:
    """The system that `method` synthesises and proves with.

    Its coordinates are those of `lift`, with `keep_angles` for the piecewise methods. Its pieces enclose the true
    motion, and need not equal it. Only the lifted methods take invariants, or fit their series `on_safe_set`.
    """
    if method in ("ldbb", "ldsb"):
        return (
            economize(with_invariants(lift(model), invariants), on_safe_set)
            if invariants
            else _lifted(model, on_safe_set)
        )
    if method in ("pwbb", "pwsb"):
        return piecewise(model, sectors)
    raise InputError(f"the method {quote(method)} is unknown. Choose ldbb, pwbb, ldsb or pwsb.")


@lru_cache(maxsize=16)
def exact_form(system: PolynomialSystem) -> PolynomialSystem:
    """The same coordinates with their exact dynamics, whatever encloses those in `system`."""
    return with_invariants(lift(system.model, keep_angles=bool(system.seams)), system.invariants)


@lru_cache(maxsize=16)
def _lifted(model: Model, on_safe_set: bool) -> PolynomialSystem:
    return economize(lift(model), on_safe_set)

"""A model as polynomials: lifted exactly, or piecewise with bounded errors."""

from functools import lru_cache

from synth.errors import InputError
from synth.model import Model
from synth.model.keys import quote
from synth.representations.lifting import lift
from synth.representations.piecewise import piecewise
from synth.representations.series_approximation import economize
from synth.representations.system import PolynomialSystem

__all__ = ["lift", "represent"]


def represent(model: Model, method: str, sectors: int = 16) -> PolynomialSystem:
    """The system that `method` synthesises and proves with.

    Its coordinates are those of `lift`, with `keep_angles` for the piecewise methods. Its pieces enclose the true
    motion, and need not equal it.
    """
    if method in ("ldbb", "ldsb"):
        return _lifted(model)
    if method in ("pwbb", "pwsb"):
        return piecewise(model, sectors)
    raise InputError(f"the method {quote(method)} is unknown. Choose ldbb, pwbb, ldsb or pwsb.")


@lru_cache(maxsize=16)
def _lifted(model: Model) -> PolynomialSystem:
    return economize(lift(model))

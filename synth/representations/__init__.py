"""A model as polynomials: lifted exactly, or piecewise with bounded errors."""

from synth.representations.lifting import lift, represent

__all__ = ["lift", "represent"]

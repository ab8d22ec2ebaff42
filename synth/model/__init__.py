"""The model file: reading, expressions and validation."""

from synth.model.model import Model, Variable, load_model

__all__ = ["Model", "Variable", "load_model"]

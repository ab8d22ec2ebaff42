"""Estimates of a model's largest safe set, in floating point. No proof rests on anything here."""

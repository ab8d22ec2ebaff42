"""Compiling, caching and loading the generated C."""

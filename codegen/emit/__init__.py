"""Turning graphs into C source files."""

"""Stopping certificates: what they hold, and what the checker asks of them. docs/stopping.md has the theorem."""

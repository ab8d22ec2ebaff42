"""The filter compiled for this machine, and called on NumPy arrays."""

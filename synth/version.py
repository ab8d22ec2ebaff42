"""The version that stamps certificates and exports."""

__version__ = "0.1.0"

"""Monte-Carlo closed-loop runs of a compiled filter. `engine` builds on `inputs`, and `reporting` on both."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["SweepResult", "Trajectory", "run_sweep"]

if TYPE_CHECKING:
    from codegen.sweep.reporting.trajectory import Trajectory
    from codegen.sweep.result import SweepResult
    from codegen.sweep.sweeping import run_sweep
else:
    _HOMES = {"SweepResult": "result", "Trajectory": "reporting.trajectory", "run_sweep": "sweeping"}

    def __getattr__(name: str) -> Any:
        if name in _HOMES:  # late, since the command line imports this package before it prints its help
            return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

"""Turn a proved barrier certificate into a C safety filter, and run that C from Python."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["Audit", "FilterResult", "Kernels", "Status", "SweepResult", "Trajectory", "audit", "build"]

if TYPE_CHECKING:
    from codegen.auditing.result import Audit
    from codegen.auditing.verdict import audit
    from codegen.building import Kernels, build
    from codegen.runtime.results import FilterResult, Status
    from codegen.sweep import SweepResult, Trajectory
else:  # a type checker that saw __getattr__ would accept any misspelt name
    _HOMES = {
        "Audit": "auditing.result",
        "FilterResult": "runtime.results",
        "Kernels": "building",
        "Status": "runtime.results",
        "SweepResult": "sweep",
        "Trajectory": "sweep",
        "audit": "auditing.verdict",
        "build": "building",
    }

    def __getattr__(name: str) -> Any:
        """Import on first use, so that the command line starts at once."""
        if name not in _HOMES:
            raise AttributeError(f"module 'codegen' has no attribute {name!r}")
        return getattr(import_module(f"codegen.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

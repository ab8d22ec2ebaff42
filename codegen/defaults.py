"""Other libraries' global settings, held at their defaults while C is made, so that no export depends on them."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import flint
import numpy as np
from sympy.core.parameters import global_parameters
from sympy.printing.printer import Printer

_SERIES_TERMS = 10  # FLINT's default; it cuts every power series to this length

_lock = threading.Lock()
_users = 0
_restorers = ExitStack()


def _set(restorers: ExitStack, owner: Any, name: str, value: Any) -> None:
    restorers.callback(setattr, owner, name, getattr(owner, name))
    setattr(owner, name, value)


@contextmanager
def _process_defaults() -> Iterator[None]:
    """All threads share these, so the first to come sets them and the last to leave restores them."""
    global _users
    with _lock:
        if not _users:
            _set(_restorers, flint.ctx, "cap", _SERIES_TERMS)
            _set(_restorers, Printer, "_global_settings", {})
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _restorers.close()


@contextmanager
def library_defaults() -> Iterator[None]:
    """Also a decorator. The caller's settings are back afterwards."""
    with _process_defaults(), np.errstate(all="warn", under="ignore"), ExitStack() as restorers:
        for name, value in (("evaluate", True), ("distribute", True), ("exp_is_pow", False)):
            _set(restorers, global_parameters, name, value)
        yield

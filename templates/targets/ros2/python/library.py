"""The compiled filter."""

import ctypes
from enum import IntEnum
from pathlib import Path

import numpy as np

from .model import IDENTITY, INPUTS, PREFIX, REAL, SAMPLE_TIME
from .settings import SetupError

_REALS = np.ctypeslib.ndpointer(REAL, flags="C_CONTIGUOUS")


class Status(IntEnum):
    OK = 0
    INFEASIBLE = 1
    UNCERTIFIED = 2
    OUT_OF_DOMAIN = 3
    BAD_INPUT = 4


class _World(ctypes.Structure):
    _fields_ = (
        ("balls", ctypes.c_void_p),
        ("ball_count", ctypes.c_size_t),
        ("segments", ctypes.c_void_p),
        ("segment_count", ctypes.c_size_t),
        ("walls", ctypes.c_void_p),
        ("wall_count", ctypes.c_size_t),
    )


class Info(ctypes.Structure):
    _fields_ = (("barrier", REAL), ("eta", REAL), ("intervened", ctypes.c_int), ("used_witness", ctypes.c_int))


class Library:
    def __init__(self, path: Path) -> None:
        try:
            library = ctypes.CDLL(str(path))
            self._filter, self._backup = library[f"{PREFIX}_filter"], library[f"{PREFIX}_backup"]
            self._rk4, identity = library[f"{PREFIX}_rk4"], library[f"{PREFIX}_identity"]
        except (OSError, AttributeError) as error:
            raise SetupError(f"cannot load the filter: {error}. Build the package again.") from error
        identity.restype = ctypes.c_char_p
        if identity().decode() != IDENTITY:
            raise SetupError(f"{path} was compiled from another export. Build the package again.")
        self._filter.argtypes = (_REALS, _REALS, ctypes.POINTER(_World), _REALS, ctypes.POINTER(Info))
        self._backup.argtypes, self._backup.restype = (_REALS, _REALS), None
        self._rk4.argtypes, self._rk4.restype = (_REALS, _REALS, REAL, _REALS), None

    def filter(self, x: np.ndarray, wanted: np.ndarray, segments: np.ndarray) -> tuple[np.ndarray, Status, Info]:
        rows, u, info = np.ascontiguousarray(segments, REAL), np.zeros(INPUTS, REAL), Info()
        world = _World(segments=rows.ctypes.data, segment_count=len(rows))
        status = self._filter(x.astype(REAL), wanted.astype(REAL), world, u, info)
        return u.astype(float), Status(status), info

    def backup(self, x: np.ndarray) -> np.ndarray:
        u = np.zeros(INPUTS, REAL)
        self._backup(x.astype(REAL), u)
        return u.astype(float)

    def after_hold(self, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        following = np.zeros(len(x), REAL)
        self._rk4(x.astype(REAL), u.astype(REAL), SAMPLE_TIME, following)
        return following.astype(float)

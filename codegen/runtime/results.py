"""What the filter returns."""

from enum import IntEnum
from typing import Any, NamedTuple


class Status(IntEnum):
    """As in the C header. Where several apply, the highest is returned."""

    OK = 0
    INFEASIBLE = 1
    UNCERTIFIED = 2
    OUT_OF_DOMAIN = 3
    BAD_INPUT = 4


class FilterResult(NamedTuple):
    """For a batch, each field is an array with one entry for each state."""

    u: Any  # finite and admissible, whatever the status
    status: Any
    barrier: Any
    eta: Any
    intervened: Any  # u differs from u_nom
    used_witness: Any  # u is the certificate's own input, because the QP had no solution

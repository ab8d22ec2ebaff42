"""Other titles and keys for the same thing, renamed to the documented ones. Values stay as they were written."""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from typing import Any

from synth.errors import InputError
from synth.model.keys import quote
from synth.model.spellings import look_alikes
from synth.model.units import FREQUENCIES

_TITLES = {
    "parameters": ("parameter", "params", "constants"),
    "states": ("state", "state_variables"),
    "inputs": ("input", "controls", "control_inputs"),
    "disturbances": ("disturbance",),
    "definitions": ("definition",),
    "dynamics": ("equations", "ode", "odes", "derivatives"),
    "safety": ("safe_set",),
    "constraints": (),
    "obstacles": (),
    "backup": (),
    "estimation": (),
    "filter": (),
    "synthesis": (),
    "controller": (),
    "scenario": (),
}
_PERIODS = ("dt", "ts", "t_s", "period", "sample_period", "sampling_period", "sampling_time")
RATES = ("fs", "rate", "frequency", "sample_rate", "sampling_rate", "sample_frequency", "sampling_frequency")
_DERIVATIVES = (
    *("{}_dot", "{}dot", "dot_{}", "dot({})", "der({})", "{}_prime", "{}'", "{}\N{PRIME}"),
    *("d{}", "d_{}", "d{}dt", "d{}_dt", "d{}/dt", "d({})/dt", "d/dt{}", "d/dt({})"),
    *("{}\N{RIGHT SINGLE QUOTATION MARK}", "{}\N{COMBINING DOT ABOVE}"),
)


def with_standard_titles(tables: Mapping[str, Any], source: str) -> dict[str, Any]:
    def title(key: str) -> str:
        return next((name for name, others in _TITLES.items() if key.lower() in (name, *others)), key)

    return _renamed(tables, title, source)


def with_standard_keys(tables: Mapping[str, Any], declared: Collection[str], source: str) -> dict[str, Any]:
    """The keys of [dynamics] become the states' names, and that of the sample time `sample_time`."""

    def state(key: str) -> str:
        if key in declared:
            return key
        # A state called p_dot makes the key p_dot its own, in any code points.
        meant = look_alikes(key, declared) or [name for name in tables["states"] if _is_derivative(key, name)]
        return meant[0] if len(meant) == 1 else key

    def filter_key(key: str) -> str:
        # A bare `sample_rate = 0.02` is often meant as a period, so a rate needs its unit.
        value = tables["filter"][key]
        is_rate = key.lower() in RATES and isinstance(value, str) and value.strip().endswith(tuple(FREQUENCIES))
        return "sample_time" if is_rate or key.lower() in _PERIODS else key

    renamed = dict(tables)
    for title, rename in (("dynamics", state), ("filter", filter_key)):
        if isinstance(tables[title], Mapping):
            renamed[title] = _renamed(tables[title], rename, f"{source}: [{title}]")
    return renamed


def _is_derivative(key: str, state: str) -> bool:
    forms = [unicodedata.normalize("NFC", form.format(state)) for form in _DERIVATIVES]
    return bool(look_alikes(re.sub(r"\s", "", key), forms))


def _renamed(table: Mapping[str, Any], rename: Callable[[str], str], where: str) -> dict[str, Any]:
    written: dict[str, str] = {}
    for key in table:
        name = rename(key) if isinstance(key, str) else key
        if name in written:
            raise InputError(f"{where}: {quote(written[name])} and {quote(key)} both stand for {name}. Keep one.")
        written[name] = key
    return {name: table[key] for name, key in written.items()}

"""Pictures of a certificate: slices of its set, and its coverage against time."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from synth.certificate import Certificate
from synth.coverage import barrier_values
from synth.errors import InputError
from synth.estimate.largest import GRID, Estimate, estimate_largest_set
from synth.files import write_atomically
from synth.model import Model
from synth.model.keys import quote, suggestion
from synth.representations.numeric import sample_states, state_function
from synth.sos.algebra import Array

FORMATS = ("png", "svg", "pdf")
CERTIFIED, UNSAFE, INK, LARGEST = "#8fc7e8", "#c2452d", "#14507a", "#2e7d32"
_TICKS = 241
_ROLLOUT_STRIDE = 6  # ticks between the states that are simulated, where the estimate has no grid
_SLICES = 3


def format_of(path: Path) -> str:
    kind = path.suffix.lower().lstrip(".")
    if kind not in FORMATS:
        raise InputError(f"cannot draw into {path}: end its name in one of {', '.join(FORMATS)}.")
    return kind


def save_figure(figure: Figure, path: Path) -> None:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=format_of(path), dpi=130)
    write_atomically(path, buffer.getvalue())


def plot_certificate(
    certificate: Certificate, axes: Sequence[str] = (), at: Mapping[str, float] | None = None, estimate: bool = True
) -> tuple[Figure, Estimate | None]:
    """Slices across the states `axes`, with the others at the values `at`; both are chosen if not given.

    With `estimate`, the largest safe set is drawn too, and returned.
    """
    model = certificate.model
    shown = [_position(model, name) for name in axes] or _telling_axes(model)
    if len(set(shown)) != min(2, len(model.states)) or len(set(shown)) != len(shown):
        raise InputError(f"--axes takes two different states, such as {','.join(x.name for x in model.states[:2])}.")
    bases = _slice_bases(certificate, shown, {_position(model, name): value for name, value in (at or {}).items()})
    largest = estimate_largest_set(certificate) if estimate else None
    figure = Figure(figsize=(3.7 * (len(bases) + 1), 4.3), layout="constrained")
    *panels, last = figure.subplots(1, len(bases) + 1)
    for panel, base in zip(panels, bases, strict=True):
        _draw_slice(panel, certificate, shown, base, largest)
    _draw_history(last, certificate, largest)
    figure.suptitle(certificate.name, parse_math=False)
    legend = [Patch(color=CERTIFIED, label="certified"), Line2D([], [], color=INK, label="B = 0")]
    legend.append(Patch(color=UNSAFE, label="unsafe"))
    if largest:
        legend.append(Line2D([], [], color=LARGEST, linestyle="dashed", label="largest safe set (estimate)"))
    figure.legend(handles=legend, loc="outside lower center", ncols=len(legend), frameon=False)
    return figure, largest


def _position(model: Model, name: str) -> int:
    names = [state.name for state in model.states]
    if name not in names:
        raise InputError(f"{quote(name)} is not a state.{suggestion(name, names)} The states are: {', '.join(names)}.")
    return names.index(name)


def _telling_axes(model: Model) -> list[int]:
    """The states that the constraints name, then those that drive them."""
    constrained = set().union(*(keep.free_symbols for keep in model.keep))
    rates = [rate for state, rate in zip(model.states, model.dynamics, strict=True) if state.symbol in constrained]
    driving = set().union(*(rate.free_symbols for rate in rates))
    ranks = [(state.symbol not in constrained, state.symbol not in driving) for state in model.states]
    return sorted(range(len(ranks)), key=ranks.__getitem__)[:2]


def _slice_bases(certificate: Certificate, shown: list[int], fixed: dict[int, float]) -> list[Array]:
    """States from the middle of the domain out towards a random corner, so that the slices differ in speed."""
    model = certificate.model
    low, high = np.array([state.bounds for state in model.states]).T
    is_tied = [any(equality.has(state.symbol) for equality in model.equalities) for state in model.states]
    sample = sample_states(model, 1, np.random.default_rng(0))[0]
    shares = [0.5] if len(shown) + len(fixed) >= len(low) or fixed else np.linspace(0.5, 0.85, _SLICES)
    bases = [np.where(is_tied, sample, low + share * (high - low)) for share in shares]
    for base in bases:
        base[list(fixed)] = list(fixed.values())
    return bases


def _onto_equalities(model: Model, states: Array, shown: list[int]) -> Array:
    """Move the hidden states until the equalities hold, by Gauss-Newton steps. NaN marks where they cannot."""
    if not model.equalities:
        return states
    hidden = [index for index in range(len(model.states)) if index not in shown]
    slopes = [equality.diff(model.states[index].symbol) for equality in model.equalities for index in hidden]
    residual, jacobian = state_function(model, model.equalities), state_function(model, slopes)
    for _ in range(15):
        matrix = np.nan_to_num(jacobian(states).reshape(len(states), len(model.equalities), len(hidden)))
        states[:, hidden] -= (np.linalg.pinv(matrix) @ residual(states)[:, :, None])[:, :, 0].clip(-1, 1)
    return np.where(np.abs(residual(states)).max(axis=1, keepdims=True) < 1e-6, states, np.nan)


def _draw_slice(panel: Axes, certificate: Certificate, shown: list[int], base: Array, largest: Estimate | None) -> None:
    model = certificate.model
    ticks = [np.linspace(*model.states[index].bounds, _TICKS) for index in shown]
    across, up = np.meshgrid(ticks[0], ticks[-1] if len(shown) == 2 else np.linspace(0, 1, _TICKS))
    states = np.tile(base, (across.size, 1))
    states[:, shown] = np.column_stack([across.ravel(), up.ravel()])[:, : len(shown)]
    states = _onto_equalities(model, states, shown)
    with np.errstate(all="ignore"):
        barrier = barrier_values(certificate, states).reshape(across.shape)
        room = state_function(model, model.keep)(states).min(axis=1, initial=1).reshape(across.shape)
    panel.contourf(across, up, barrier, levels=[0, np.inf], colors=[CERTIFIED])
    panel.contourf(across, up, room, levels=[-np.inf, 0], colors=[UNSAFE])
    if (barrier < 0).any() and (barrier > 0).any():
        panel.contour(across, up, barrier, levels=[0], colors=[INK], linewidths=1)
    if largest:
        _draw_largest(panel, largest, across, up, states.reshape(*across.shape, -1))
    panel.set_xlabel(model.states[shown[0]].name, parse_math=False)
    if len(shown) == 2:
        panel.set_ylabel(model.states[shown[1]].name, parse_math=False)
    else:
        panel.set_yticks([])
    held = [
        f"{state.name} = {base[index]:.3g}"
        for index, state in enumerate(model.states)
        if index not in shown and not any(equality.has(state.symbol) for equality in model.equalities)
    ]
    panel.set_title(", ".join(held), fontsize=9, wrap=True, parse_math=False)


def _draw_largest(panel: Axes, largest: Estimate, across: Array, up: Array, states: Array) -> None:
    chosen = (slice(None, None, 1 if largest.method == GRID else _ROLLOUT_STRIDE),) * 2
    states = states[chosen]
    values = np.where(np.isnan(states).any(axis=-1), np.nan, largest.values(states))
    if (values < 0).any() and (values > 0).any():
        panel.contour(across[chosen], up[chosen], values, levels=[0], colors=[LARGEST], linestyles="dashed")


def _draw_history(panel: Axes, certificate: Certificate, largest: Estimate | None) -> None:
    seconds, coverage = np.array([(0, 0), *certificate.record.get("history", [])], dtype=float).T
    end = max(certificate.record.get("seconds", 0), seconds[-1])
    panel.step([*seconds, end], 100 * np.append(coverage, coverage[-1]), where="post", color=INK)
    panel.plot(seconds[1:], 100 * coverage[1:], "o", color=INK, markersize=4)
    panel.set(xlabel="synthesis time (s)", ylabel="proved coverage of the domain (%)", ylim=(0, 100))
    panel.set_xlim(left=0)
    title = f"{coverage[-1]:.1%} after {seconds[-1]:.0f} s"
    if largest:
        panel.axhline(100 * largest.share, color=LARGEST, linestyle="dashed")
        title += f"; largest set {largest.share:.1%} (estimate)"
    panel.set_title(title, fontsize=9)
    panel.grid(alpha=0.3)

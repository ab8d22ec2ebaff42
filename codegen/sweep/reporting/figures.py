"""The report's pictures."""

import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from codegen.sweep.engine.records import Array
from codegen.sweep.reporting.plane import Plane, Slice, Window
from codegen.sweep.reporting.trajectory import Trajectory

CERTIFIED, UNCERTIFIED, UNSAFE, INK, CHANGED = "#e6f2ec", "#f6d9a8", "#4a4f59", "#1d2530", "#0aa5a0"
KINDS = {
    "safe": ("#2563b8", "safe run"),
    "short": ("#7c4dbd", "safe, goal not reached"),
    "left_domain": ("#c9780a", "left the domain"),
    "uncertified": ("#8a919c", "uncertified start"),
    "violation": ("#d02a2a", "broken constraint or violation"),
}
_STYLE = {
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.edgecolor": "#b5bcc6",
    "legend.frameon": False,
    "text.parse_math": False,
    "svg.hashsalt": "liftguard",
}
_MOST_VECTOR_POINTS = 3000  # of one line; a longer one is drawn as pixels, to keep the page small


class Scene(NamedTuple):
    plane: Plane
    runs: Sequence[Trajectory]  # the worst first
    unfiltered: Trajectory | None  # the worst run without the filter
    has_goal_test: bool

    def kind(self, run: Trajectory) -> str:
        if run.broke_constraint:
            return "violation"
        return "short" if run.outcome == "safe" and self.has_goal_test and not run.reached else run.outcome


def render(draw: Callable[[Scene], Figure], scene: Scene, kind: str) -> bytes:
    """`kind` is "svg" or "png". The user's own Matplotlib settings play no part."""
    content = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        metadata = {"Date": None, "Creator": None} if kind == "svg" else {}
        draw(scene).savefig(content, format=kind, dpi=160, metadata=metadata)
    return content.getvalue()


def draw_line(axes: Axes, points: Array, color: str, width: float, **style: Any) -> None:
    axes.plot(*points.T, color=color, linewidth=width, rasterized=len(points) > _MOST_VECTOR_POINTS, **style)


def _frame(axes: Axes, plane: Plane, window: Window, cut: Slice | None, title: str) -> None:
    if cut is not None and (cut.margin < 0).any():
        axes.contourf(cut.across, cut.up, cut.margin, [-np.finfo(np.float32).max, 0], colors=[UNSAFE])
    axes.set(xlim=window[0], ylim=window[1], xlabel=plane.labels[0], ylabel=plane.labels[1], title=title)
    axes.set_box_aspect(np.ptp(window[1]) / np.ptp(window[0]) if plane.is_spatial else 1)


def _all_runs(axes: Axes, scene: Scene, window: Window) -> None:
    plane = scene.plane
    visited = np.concatenate([run.states for run in scene.runs])
    visited = visited[np.isfinite(visited).all(axis=1)]
    slices, size = (64, 140) if visited.shape[1] > 2 else (1, 600)
    cut = plane.overview(visited[np.linspace(0, len(visited) - 1, slices).astype(int)], window, size)
    shades = LinearSegmentedColormap.from_list("certified", [UNCERTIFIED, CERTIFIED])
    placing: dict[str, Any] = {"origin": "lower", "extent": (*window[0], *window[1]), "aspect": "auto"}
    axes.imshow(cut.barrier, shades, vmin=0, vmax=1, interpolation="bilinear", **placing)
    for run in scene.runs[::-1]:
        path, color, is_worst = plane.path(run), KINDS[scene.kind(run)][0], run is scene.runs[0]
        draw_line(axes, path, color, 1.9 if is_worst else 0.9, alpha=1 if is_worst else 0.7)
        axes.plot(*path[0], "o", color=color, markersize=3.5)
        if plane.shows_goal:
            axes.plot(*run.goal[:2], "*", color=INK, markersize=5.5, markeredgewidth=0)
    _frame(axes, plane, window, cut, f"{len(scene.runs)} of the runs" if len(scene.runs) > 1 else "The run")


def _third_around(value: float, low: float, high: float) -> tuple[float, float]:
    reach = (high - low) / 6
    center = np.clip(value, low + reach, high - reach)
    return center - reach, center + reach


def _worst_run(axes: Axes, scene: Scene, domain: Window) -> None:
    plane, run = scene.plane, scene.runs[0]
    closest = int(np.argmin(np.nan_to_num(run.clearance, nan=np.inf)))
    path = plane.path(run)
    points = np.flatnonzero(~np.isnan(path).all(axis=1))  # all but the breaks at seams
    middle = np.nan_to_num(path[points[min(closest, len(points) - 1)]])
    across, up = (_third_around(value, *ends) for value, ends in zip(middle, domain, strict=True))
    cut = None
    if not plane.model.equalities:
        cut = plane.slice_through(run.states[closest], (across, up), (240, 240))
        axes.set_facecolor(CERTIFIED)
        axes.contourf(cut.across, cut.up, cut.barrier, [-np.finfo(np.float32).max, 0], colors=[UNCERTIFIED])
    if scene.unfiltered:
        draw_line(axes, plane.path(scene.unfiltered), KINDS["violation"][0], 1.3, linestyle=(0, (4, 2.5)))
    if scene.unfiltered and len(points) == len(run.time):
        changed = np.full_like(path, np.nan)
        steps = np.flatnonzero((run.u != run.u_nom).any(axis=1))
        for ends in (points[steps], points[steps + 1]):
            changed[ends] = path[ends]
        draw_line(axes, changed, CHANGED, 6, alpha=0.35, solid_capstyle="butt")
    draw_line(axes, path, KINDS[scene.kind(run)][0], 1.9)
    axes.plot(*middle, "o", color="white", markeredgecolor=INK, markersize=6)
    _frame(axes, plane, (across, up), cut, f"Run {run.run} at its least clearance, {run.clearance[closest]:.3g}")


def run_legend(scene: Scene) -> list[Any]:
    present = {scene.kind(run) for run in scene.runs}
    return [Line2D([], [], color=color, label=label) for kind, (color, label) in KINDS.items() if kind in present]


def trajectories(scene: Scene) -> Figure:
    figure = Figure((10, 5.4), layout=ConstrainedLayoutEngine(h_pad=0.12, compress=True))
    left, right = figure.subplots(1, 2)
    domain = scene.plane.domain(scene.runs)
    _all_runs(left, scene, domain)
    _worst_run(right, scene, domain)
    keys = run_legend(scene)
    if scene.plane.shows_goal:
        keys.append(Line2D([], [], color=INK, marker="*", linestyle="", label="goal"))
    if scene.unfiltered:
        keys.append(Line2D([], [], color=KINDS["violation"][0], linestyle="--", label="without the filter"))
        keys.append(Line2D([], [], color=CHANGED, linewidth=6, alpha=0.35, label="filter acts"))
    areas = {"certified": CERTIFIED, "not certified": UNCERTIFIED, "unsafe": UNSAFE}
    keys += [Patch(facecolor=color, edgecolor="#b5bcc6", label=label) for label, color in areas.items()]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys) if len(keys) <= 7 else 6, columnspacing=1.4)
    return figure


def histories(scene: Scene) -> Figure:
    figure = Figure((10, 3.6), layout="constrained")
    for axes, name, title in zip(figure.subplots(1, 2), ("barrier", "clearance"), ("B", "Clearance"), strict=True):
        series = [np.where(np.abs(values) < 1e100, values, np.nan) for values in (getattr(r, name) for r in scene.runs)]
        for index, (run, values) in reversed(list(enumerate(zip(scene.runs, series, strict=True)))):
            color = KINDS[scene.kind(run)][0]
            draw_line(
                axes, np.column_stack([run.time, values]), color, 0.8 if index else 1.9, alpha=0.5 if index else 1
            )
        axes.axhline(0, color=INK, linewidth=0.8)
        axes.set(xlabel="time (s)", title=f"{title} over time", xmargin=0)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#eceef2")
    figure.legend(handles=run_legend(scene), loc="outside lower center", ncols=5)
    return figure

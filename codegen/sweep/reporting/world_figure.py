"""The picture of runs among obstacles, with the stopping region along each."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from codegen.sweep.engine.records import Array
from codegen.sweep.engine.runner import Runner
from codegen.sweep.reporting import shapes
from codegen.sweep.reporting.figures import CHANGED, INK, KINDS, UNSAFE, Scene, draw_line, run_legend
from codegen.sweep.reporting.plane import Window
from codegen.sweep.reporting.trajectory import Trajectory
from synth.model.world import Shape

_REGION, _WALL, _TRAIL = "#e8960c", "#d5d9df", "#9aa1ab"
_REGION_STYLE: dict[str, Any] = {
    "facecolor": to_rgba(_REGION, 0.16),
    "edgecolor": to_rgba(_REGION, 0.9),
    "linewidth": 0.8,
}
_REGIONS, _LEAST_REGIONS = 14, 4  # along one run: of a robot alone, and of one in a fleet
_WIDTH = 10.0  # inches
_WIDE = 1.6  # a window that is wider than this many heights takes the whole width
_MOST_VECTOR_SHAPES = 500
_TRAIL_POINTS = 100


def _robots(run: Trajectory) -> tuple[Trajectory, ...]:
    return (run, *run.others)


def _window(runner: Runner, scene: Scene, run: Trajectory) -> Window:
    """The region in which obstacles are drawn, and all that the robots visit."""
    assert runner.worlds
    points = [scene.plane.path(robot) for robot in _robots(run)] + [runner.worlds.region[:, :2]]
    points += [robot.goal[None, :2] for robot in _robots(run) if scene.plane.shows_goal]
    low, high = np.nanmin(np.concatenate(points), axis=0), np.nanmax(np.concatenate(points), axis=0)
    pad = max((high - low).max() / 30, runner.kernels.sensor_range / 4)
    pad = np.maximum(pad, ((high - low).max() / 4 - (high - low)) / 2)
    across, up = zip((low - pad).tolist(), (high + pad).tolist(), strict=True)
    return across, up


def _fill(axes: Axes, outlines: Sequence[Array | None], **style: Any) -> None:
    drawn = [outline for outline in outlines if outline is not None]
    axes.add_collection(PolyCollection(drawn, rasterized=len(drawn) > _MOST_VECTOR_SHAPES, **style), autolim=False)


def _obstacles(axes: Axes, runner: Runner, run: Trajectory, point: int, window: Window) -> None:
    """As they stand at the sample before this point of the run."""
    assert runner.worlds and run._track is not None
    track, places = run._track[:, runner.plan.fleet :], np.nan_to_num(run.states[:, runner.worlds.axes])
    now = track[min(point // runner.plan.steps_a_hold, len(track) - 1)]
    size = 2 * float(np.ptp(window, axis=1).sum())
    walls = [shapes.behind_wall(o["start"], o["size"], places[point], size) for o in now[now["shape"] == Shape.WALL]]
    _fill(axes, walls, facecolor=_WALL, edgecolor="none")
    _fill(axes, walls, facecolor="none", edgecolor=UNSAFE, linewidth=0.8)
    is_body = now["shape"] < Shape.WALL
    bodies, shown = now[is_body], np.linspace(0, len(track) - 1, min(len(track), _TRAIL_POINTS)).astype(int)
    ways = (track["start"][shown][:, is_body, :2] + track["end"][shown][:, is_body, :2]).swapaxes(0, 1) / 2
    trails = list(ways[(ways != ways[:, :1]).any(axis=(1, 2))][:_MOST_VECTOR_SHAPES])
    axes.add_collection(LineCollection(trails, color=_TRAIL, linewidth=0.6), autolim=False)
    ends, reach = np.stack([bodies["start"], bodies["end"]])[..., 2:], bodies["size"][:, None] + _radius(runner)
    is_above, is_below = (
        ends.min(axis=0) - reach > places[:, 2:].max(axis=0),
        ends.max(axis=0) + reach < places[:, 2:].min(axis=0),
    )
    is_level = ~(is_above | is_below).any(axis=1)
    for chosen, alpha in ((~is_level, 0.12), (is_level, 1.0 if places.shape[1] == 2 else 0.6)):
        outlines = [shapes.capsule(o["start"], o["end"], o["size"]) for o in bodies[chosen]]
        _fill(axes, outlines, color=UNSAFE, alpha=alpha, linewidth=0.8)


def _radius(runner: Runner) -> float:
    assert runner.model.obstacles
    return float(runner.model.obstacles.robot_radius)


def _robot(axes: Axes, runner: Runner, scene: Scene, robot: Trajectory, point: int) -> None:
    assert runner.worlds
    path, color, radius = scene.plane.path(robot), KINDS[scene.kind(robot)][0], _radius(runner)
    count = max(_REGIONS // runner.plan.fleet, _LEAST_REGIONS)
    states = robot.states[np.unique(np.linspace(0, len(path) - 1, count).astype(int))]
    states = states[np.isfinite(states).all(axis=1)]
    normals, offsets = runner.kernels.stopping_region(states)
    places = states[:, runner.worlds.axes]
    regions = [shapes.shadow(normals, row + radius, place) for row, place in zip(offsets, places, strict=True)]
    _fill(axes, regions, zorder=1.5, **_REGION_STYLE)
    if runner.plan.filter != "none" and runner.plan.commands != "hostile":
        changed, steps = np.full_like(path, np.nan), np.flatnonzero((robot.u != robot.u_nom).any(axis=1))
        changed[steps], changed[steps + 1] = path[steps], path[steps + 1]
        draw_line(axes, changed, CHANGED, 6, alpha=0.4, solid_capstyle="butt")
    draw_line(axes, path, color, 1.5)
    disks = [shapes.capsule(place, place, radius) for place in places]
    _fill(axes, disks, facecolor=to_rgba(color, 0.35), edgecolor=color, linewidth=0.8, zorder=2)
    axes.plot(*path[0], "o", color=color, markersize=5)
    if runner.worlds.moves or runner.kernels.dimension == 3:
        axes.plot(*path[point], "o", color="white", markeredgecolor=INK, markersize=5)
    if scene.plane.shows_goal:
        axes.plot(*robot.goal[:2], "*", color=INK, markersize=10, markeredgewidth=0)


def _run(axes: Axes, runner: Runner, scene: Scene, run: Trajectory, window: Window) -> None:
    clearance = np.nan_to_num([robot.clearance for robot in _robots(run)], nan=np.inf, posinf=np.inf).min(axis=0)
    closest = int(np.argmin(clearance))
    cut = scene.plane.slice_through(run.states[closest], window, (240, 240))
    if (cut.margin < 0).any():
        axes.contourf(cut.across, cut.up, cut.margin, [-np.finfo(np.float32).max, 0], colors=[UNSAFE])
    _obstacles(axes, runner, run, closest, window)
    if scene.unfiltered and scene.unfiltered.run == run.run and not run.others:
        crashes = np.flatnonzero(scene.unfiltered.clearance < 0)
        path = scene.plane.path(scene.unfiltered)[: crashes[0] + 1 if len(crashes) else None]
        draw_line(axes, path, KINDS["violation"][0], 1.4, linestyle=(0, (4, 2.5)))
        axes.plot(
            *path[-1:][: len(crashes)].T,
            "X",
            color=KINDS["violation"][0],
            markersize=9,
            markeredgecolor="white",
            zorder=3,
        )
    for robot in _robots(run):
        _robot(axes, runner, scene, robot, closest)
    title = f"Run {run.run}: {run.time[-1]:.3g} s, with a least clearance of {clearance[closest]:.3g}"
    title += " (at rest)" if clearance[closest] < 0 and run.outcome == "safe" else ""
    across, up = scene.plane.labels
    axes.set(xlim=window[0], ylim=window[1], xlabel=across, ylabel=up, title=title, aspect="equal")


def worlds(runner: Runner, scene: Scene) -> Figure:
    """The worst run, and one more."""
    runs = scene.runs[:2]
    windows = [_window(runner, scene, run) for run in runs]
    aspect = min(np.ptp(across) / np.ptp(up) for across, up in windows)
    rows, columns = (len(runs), 1) if aspect > _WIDE else (1, len(runs))
    height = min((_WIDTH / columns - 0.7) / aspect, 6) + 0.7
    figure = Figure((_WIDTH, rows * height + 0.5), layout="compressed")
    for axes, run, window in zip(figure.subplots(rows, columns, squeeze=False).flat, runs, windows, strict=True):
        _run(axes, runner, scene, run, window)
    keys = [*run_legend(scene._replace(runs=runs)), Patch(label="stopping region", **_REGION_STYLE)]
    if scene.unfiltered and runner.plan.commands != "hostile":
        keys.append(Line2D([], [], color=CHANGED, linewidth=6, alpha=0.4, label="filter acts"))
    if scene.unfiltered and runner.plan.fleet == 1:
        crashes = (scene.unfiltered.clearance < 0).any()
        marker, label = ("X", "crash without the filter") if crashes else ("", "without the filter")
        keys.append(Line2D([], [], color=KINDS["violation"][0], linestyle="--", marker=marker, label=label))
    if scene.plane.shows_goal:
        keys.append(Line2D([], [], color=INK, marker="*", markersize=8, linestyle="", label="goal"))
    keys.append(Patch(color=UNSAFE, label="obstacle"))
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), columnspacing=1.4)
    return figure

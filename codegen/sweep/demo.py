"""One run with and without the filter, drawn in text."""

from functools import partial

import numpy as np

from codegen.sweep.engine.records import Array
from codegen.sweep.reporting.plane import Plane
from codegen.sweep.reporting.shapes import distances
from codegen.sweep.reporting.text import commands, counted, point
from codegen.sweep.reporting.trajectory import Trajectory
from codegen.sweep.result import SweepResult
from codegen.sweep.sweeping import run_sweep
from codegen.targets.python.compiled import CompiledFilter
from synth.model.scenario import read_scenario
from synth.proof.edges import kept_limits

_MOST_RUNS = 1000
_MOST_REPLAYS = 16
_COLUMNS, _ROWS = 77, 17


def _drawing(
    plane: Plane, unfiltered: Trajectory, filtered: Trajectory, hit: int, holds: int, reach: float
) -> list[str]:
    """`hit` is the first unsafe point without the filter. A run that has no goal is drawn up to there.

    Obstacles are drawn as they stand after that many `holds`, within `reach` of the paths.
    """
    paths = [plane.path(unfiltered)[: None if plane.shows_goal else hit + 1], plane.path(filtered)]
    ends = np.array(plane.domain([unfiltered, filtered])).T
    points = np.clip(np.concatenate(paths), *ends)
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    cell = np.maximum(1.1 * (high - low), (ends[1] - ends[0]) / 20) / (_COLUMNS - 1, _ROWS - 1)
    if plane.model.obstacles:  # leave room for what the robot runs into
        cell = np.maximum(cell, (high - low + 2 * reach) / (_COLUMNS - 1, _ROWS - 1))
    if plane.is_spatial:  # a character is twice as high as it is wide
        cell = max(cell[0], cell[1] / 2) * np.array([1, 2])
    half = cell * (_COLUMNS - 1, _ROWS - 1) / 2
    low, high = (low + high) / 2 - half, (low + high) / 2 + half
    canvas = np.full((_ROWS, _COLUMNS), " ")

    def mark(places: Array, symbol: str) -> None:
        cells = np.rint((places - low) / cell)
        columns, rows = cells[((cells >= 0) & (cells < (_COLUMNS, _ROWS))).all(axis=1)].astype(int).T
        canvas[rows, columns] = symbol

    mark(paths[0], ".")
    if not plane.model.equalities:
        window = ((low[0], high[0]), (low[1], high[1]))
        canvas[plane.slice_through(unfiltered.states[hit], window, (_COLUMNS, _ROWS)).margin < 0] = "#"
    if plane.model.obstacles:
        grid = np.tile(unfiltered.states[hit, list(plane.model.obstacles.position)], (_ROWS, _COLUMNS, 1))
        grid[..., :2] = np.stack(np.meshgrid(*map(np.linspace, low, high, (_COLUMNS, _ROWS))), axis=-1)
        canvas[distances(grid, **unfiltered.obstacles(holds)) < float(plane.model.obstacles.robot_radius)] = "#"
    for other in filtered.others:
        mark(plane.path(other), "-")
    mark(paths[1], "o")
    mark(paths[1][:1], "S")
    if plane.shows_goal:
        mark(filtered.goal[None, :2], "G")
    lines = "\n".join("  " + "".join(row).rstrip() if (row != " ").any() else "" for row in canvas[::-1]).strip("\n")
    key = f"S start{', G goal' if plane.shows_goal else ''}, # unsafe, . without the filter, o with it"
    key += ", - the other robots" if filtered.others else ""
    return [lines, "", f"  {key} ({plane.labels[0]} across, {plane.labels[1]} up)"]


def _choose(unfiltered: SweepResult, filtered: SweepResult, plane: Plane) -> int | None:
    """A run that the filter saves: if possible one that reaches its goal, and that fills the wide terminal."""
    before, after = unfiltered.per_run, filtered.per_run
    assert before is not None and after is not None
    saved = np.flatnonzero(before["unsafe"] & after["certified"] & ~after["unsafe"] & (after["outcome"] != "violation"))
    if not len(saved):
        return None
    if plane.shows_goal:
        cramped = np.abs(after["goal"][:, 1] - after["start"][:, plane.indices[1]])
    elif plane.model.obstacles:  # each has a world of its own, so only a replay shows how long the approach is
        saved, cramped = saved[:_MOST_REPLAYS], np.zeros(len(after))
        for run in saved.tolist():
            replayed = unfiltered.replay(run)
            path = plane.path(replayed)
            cramped[run] = -np.linalg.norm(path[np.argmax(replayed.clearance < 0)] - path[0])
    else:  # a start far from the constraints shows the whole approach
        cramped = -plane.library.margin(after["start"])
    order = np.lexsort((cramped[saved], ~after["reached"][saved], after["outcome"][saved] != "safe"))
    return int(saved[order[0]])


def demonstrate(kernels: CompiledFilter, pursue: bool = False) -> tuple[str, bool]:
    """The text, and whether the filter failed. With `pursue`, a ramming controller replaces the model's."""
    scenario = read_scenario(kernels.model)
    runs = min(scenario.runs or _MOST_RUNS, _MOST_RUNS)
    pursue = pursue or bool(kernels.model.obstacles and not scenario.controller)
    sweep = partial(run_sweep, kernels, runs=runs, keep_runs=True, pursue=pursue, starts="random" if pursue else None)
    unfiltered, filtered = sweep(filter="none"), sweep(filter="gamma")
    runner = filtered._runner
    plane = Plane(runner)
    facts = [f"{filtered.broken_constraints:,} broke a constraint"]
    facts += [counted(filtered.violations, "violation")] if filtered.violations else []
    facts += [f"{filtered.reached:,} reached the goal"] if runner.has_goal_test else []
    facts += [f"{filtered.broken_limits:,} went past a kept limit"] if kept_limits(kernels.certificate) else []
    facts += (
        [f"{filtered.contacts_at_rest:,} were touched at rest (passive safety)"]
        if kernels.certificate.guarantees.passive
        else []
    )
    unproved = {"left the domain": filtered.left_domain, "started uncertified": filtered.uncertified_starts}
    facts += [f"{count:,} {what} (nothing is proved there)" for what, count in unproved.items() if count]
    overall = (
        f"All {counted(runs, 'run')} without the filter: {unfiltered.broken_constraints:,} broke a constraint.\n"
        f"With it: {', '.join(facts)}."
    )
    if (run := _choose(unfiltered, filtered, plane)) is None:
        return f"{kernels.name}: no run is unsafe without the filter and safe with it.\n{overall}", filtered.has_failed
    before, after = unfiltered.replay(run), filtered.replay(run)
    margins = runner.library.margin(before.states)
    if runner.worlds:  # the clearance includes the gaps, and it is the whole fleet that must touch nothing
        margins = np.fmin(margins, np.min([each.clearance for each in (before, *before.others)], axis=0))
    hit = int(np.argmax(margins < 0))
    changed = (after.u != after.u_nom).any(axis=1)[:: runner.plan.steps_a_hold]
    ending = "reaches the goal" if after.reached else "ends"
    if after.outcome != "safe":
        ending = f"leaves the domain, where nothing is proved, and {ending}"
    start, safe_set = (
        point(after.states[0].round(9) + 0.0),
        " and ".join([*kernels.model.keep_text, *(["clear of the obstacles"] if runner.worlds else [])]),
    )
    least_before, least_after = (
        np.nanmin([robot.clearance for robot in (each, *each.others)]) for each in (before, after)
    )
    lines = [
        f"{kernels.name}: {commands(runner.plan)} from ({start}); keep {safe_set}",
        "",
        *_drawing(
            plane, before, after, hit, hit // runner.plan.steps_a_hold, kernels.sensor_range / 4 if runner.worlds else 0
        ),
        "",
        f"Without the filter: unsafe after {before.time[hit]:.3g} s, with a least clearance of {least_before:.3g}.",
        f"With the filter:    a least clearance of {least_after:.3g}; it {ending} after {after.time[-1]:.3g} s.",
        f"                    The filter changed {np.count_nonzero(changed):,} of {counted(len(changed), 'command')}.",
        "",
        overall,
    ]
    return "\n".join(lines), filtered.has_failed

"""A sweep as one HTML page."""

from __future__ import annotations

import base64
import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from codegen.emit.render import environment
from codegen.sweep.engine.batches import given_rows
from codegen.sweep.reporting import text as wording
from codegen.sweep.reporting.plane import Plane
from synth.edge_report import EdgeReport
from synth.errors import InputError
from synth.version import __version__

if TYPE_CHECKING:
    from codegen.sweep.reporting.figures import Scene
    from codegen.sweep.result import SweepResult

_SHOWN_RUNS = 24
_SHOWN_WORST = 3
_MOST_POINTS = 100_000  # of one run in a picture


def _shown_holds(result: SweepResult) -> int:
    plan = result._runner.plan
    return min(plan.holds, _MOST_POINTS // plan.steps_a_hold)


def _scene(result: SweepResult) -> Scene:
    from codegen.sweep.reporting.figures import Scene

    runner = result._runner.varied(holds=_shown_holds(result))
    worst = result.worst[: 1 + np.count_nonzero(result.worst["outcome"][1:_SHOWN_WORST] != "safe")]["run"].tolist()
    spread = [index * result.runs // _SHOWN_RUNS for index in range(_SHOWN_RUNS)]
    runs = [runner.replay(run, given_rows(result._given, run, 1)) for run in dict.fromkeys(worst + spread)]
    unfiltered = None
    if runner.plan.filter != "none":
        unfiltered = runner.varied(filter="none").replay(worst[0], given_rows(result._given, worst[0], 1))
    return Scene(Plane(runner), runs, unfiltered, runner.has_goal_test)


def picture_kind(path: str | os.PathLike[str]) -> str:
    kind = Path(path).suffix.lower()[1:]
    if kind not in ("png", "svg"):
        raise InputError(f"cannot tell the kind of picture from {os.fspath(path)}. End its name in .png or .svg.")
    return kind


def picture(result: SweepResult, path: str | os.PathLike[str]) -> bytes:
    from codegen.sweep.reporting import figures

    kind = picture_kind(path)
    return figures.render(figures.trajectories, _scene(result), kind)


def report(result: SweepResult) -> str:
    from codegen.sweep.reporting import figures

    scene, runner = _scene(result), result._runner
    pictures = {
        draw.__name__: base64.b64encode(figures.render(draw, scene, "svg")).decode()
        for draw in (figures.trajectories, figures.histories)
    }
    page = environment().overlay(autoescape=True).get_template("sweep/report.html.j2")
    return page.render(
        result=result,
        runner=runner,
        kernels=runner.kernels,
        model=runner.model,
        edges=EdgeReport.of(runner.kernels.certificate),
        words=wording,
        pictures=pictures,
        cut_at=_shown_holds(result) * runner.kernels.sample_time if _shown_holds(result) < runner.plan.holds else None,
        version=__version__,
    )

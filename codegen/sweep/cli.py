"""The verbs `sweep` and `demo`."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from synth.console import note, print_json
from synth.errors import InputError
from synth.files import check_writable
from synth.options import Method, Target, with_synthesis_options
from synth.progress import heartbeat

_LOG_INTERVAL = 5.0


def _option(metavar: str, text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def _sizes(texts: list[str] | None, option: str) -> float | dict[str, float] | None:
    if not texts:
        return None
    pairs = [text.rpartition("=") for text in texts]
    try:
        sizes = {name.strip(): float(size) for name, _, size in pairs}
        if len(sizes) == len(texts) and ("" not in sizes or len(sizes) == 1):
            return sizes.get("", sizes)
    except ValueError:
        pass
    raise InputError(f"--{option} takes one number for all, or NAME=NUMBER once for each name, as in --{option} 0.01.")


def _check_outputs(outputs: list[Path], inputs: list[str]) -> None:
    places = [os.path.realpath(path) for path in inputs if os.path.exists(path)]
    for path in outputs:
        check_writable(path)
        if os.path.realpath(path) in places:
            raise InputError(f"{path} would overwrite another file of this sweep. Give each output a name of its own.")
        places.append(os.path.realpath(path))


@contextmanager
def _progress() -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and a line every few seconds in a log."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
        with heartbeat(""), bar:
            task = bar.add_task("compiling", total=None)
            yield lambda done, total: bar.update(task, description="runs", completed=done, total=total)
        return
    last = time.monotonic()

    def log(done: int, total: int) -> None:
        nonlocal last
        if done < total and time.monotonic() - last > _LOG_INTERVAL:
            last = time.monotonic()
            note(f"{done:,} of {total:,} runs")

    yield log


@with_synthesis_options
def sweep(
    target: Target,
    runs: Annotated[int | None, _option("N", "Default: the scenario's number, one for each start, or 1000.")] = None,
    starts: Annotated[str | None, _option("FILE.csv", "Or one of: scenario, random, boundary, mixed.")] = None,
    seed: Annotated[int, _option("N", "A seed gives the same results on any number of threads or workers.")] = 0,
    hostile: Annotated[bool, typer.Option("--hostile", help="Attack the filter instead of running the task.")] = False,
    pursue: Annotated[bool, typer.Option("--pursue", help="Attack it with a ramming controller alone.")] = False,
    filter: Annotated[
        str, _option("gamma|lambda|none", "The rate as exported (default), lambda(x), or no filter.")
    ] = "gamma",
    duration: Annotated[float | None, _option("SECONDS", "The longest run.")] = None,
    steps: Annotated[int | None, _option("N", "The longest run, in filter steps.")] = None,
    noise: Annotated[list[str] | None, _option("[STATE=]SIGMA", "Measurement noise; outside the guarantee.")] = None,
    mismatch: Annotated[
        list[str] | None, _option("[PARAMETER=]SHARE", "Parameter error; outside the guarantee.")
    ] = None,
    delay: Annotated[float | None, _option("SECONDS", "The longest delay. These five default to the model's.")] = None,
    jitter: Annotated[float | None, _option("SECONDS", "Added to every period.")] = None,
    estimation: Annotated[list[str] | None, _option("[STATE=]ERROR", "The largest error of an estimate.")] = None,
    age: Annotated[float | None, _option("SECONDS", "Of the obstacle data.")] = None,
    range_error: Annotated[float | None, _option("LENGTH", "Of the obstacle data.")] = None,
    world: Annotated[
        str | None, _option("FILE.csv|random", "The obstacles. Default: the scenario's, or random.")
    ] = None,
    fleet: Annotated[int | None, _option("N", "Robots in each run. Each sees the others as obstacles.")] = None,
    detour: Annotated[
        bool | None,
        typer.Option("--detour/--no-detour", help="Steer round obstacles with the steering aid.", show_default=False),
    ] = None,
    method: Method = None,
    precision: Annotated[str, _option("double|single", "The filter's precision.")] = "double",
    threads: Annotated[int | None, _option("N", "Default: one for each core.")] = None,
    scheduler: Annotated[str | None, _option("ADDRESS", "Run on the workers of this Dask scheduler.")] = None,
    report: Annotated[Path | None, _option("FILE.html", "Write a self-contained report.")] = None,
    picture: Annotated[Path | None, _option("FILE.png|svg", "Write the report's picture of the trajectories.")] = None,
    csv: Annotated[Path | None, _option("FILE.csv", "Write one line for each run.")] = None,
    replay: Annotated[int | None, _option("RUN", "Run only this one, and print its every point as CSV.")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    **synthesis: Any,
) -> None:
    """Run the closed loop many times. Exits with 1 on a violation, or a constraint broken from a certified start."""
    from codegen.building import build
    from codegen.sweep.engine.runner import Runner
    from codegen.sweep.inputs.plan import make_plan, picture_kind
    from codegen.sweep.reporting import trajectory

    outputs = [path for path in (report, picture, csv) if path is not None]
    _check_outputs(outputs, [target, starts or "", world or ""])
    if picture is not None:
        picture_kind(picture)
    if replay is not None and (outputs or json):
        raise InputError("--replay prints one run as CSV. Leave out --report, --picture, --csv and --json.")
    options: dict[str, Any] = {"runs": runs, "starts": starts, "seed": seed, "duration": duration, "steps": steps}
    options |= {
        "hostile": hostile,
        "pursue": pursue,
        "filter": filter,
        "world": world,
        "fleet": fleet,
        "detour": detour,
    }
    options |= {"noise": _sizes(noise, "noise"), "mismatch": _sizes(mismatch, "mismatch")}
    options |= {"delay": delay, "jitter": jitter, "estimation": _sizes(estimation, "estimation")}
    options |= {"age": age, "range_error": range_error}
    kernels = build(target, method=method, precision=precision, **synthesis)
    if replay is not None:
        plan, given = make_plan(kernels.certificate, controller=None, vector=True, **options)
        run = trajectory.replay(Runner(kernels, plan, given), replay)
        print(run.to_csv(), end="")
        note(f"run {replay}: {run.outcome.replace('_', ' ')}{', constraint broken' if run.broke_constraint else ''}")
        raise typer.Exit(1 if run.outcome == "violation" or run.broke_constraint else 0)
    with _progress() as progress:
        result = kernels.sweep(**options, keep_runs=bool(csv), threads=threads, scheduler=scheduler, progress=progress)
    try:
        for path, save in ((csv, result.save_csv), (report, result.save_report), (picture, result.save_picture)):
            if path is not None:
                save(path)
                note(f"wrote {path}")
    finally:  # a file that cannot be written must not cost the result
        if json:
            print_json(result.to_dict())
        else:
            print(result)
    raise typer.Exit(1 if result.has_failed else 0)


def demo(
    target: Target = "ct_ldbb",
    pursue: Annotated[bool, typer.Option("--pursue", help="Use a ramming controller, not the model's.")] = False,
) -> None:
    """Show a run that is unsafe without the filter and safe with it."""
    from codegen.building import build
    from codegen.sweep.demo import demonstrate

    text, has_failed = demonstrate(build(target), pursue)
    print(text)
    raise typer.Exit(1 if has_failed else 0)


def add_verbs(app: typer.Typer) -> None:
    for verb in (sweep, demo):
        app.command()(verb)

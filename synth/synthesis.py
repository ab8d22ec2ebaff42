"""From a model to a proved certificate."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from synth.budget import budget, usable_bytes
from synth.certificate import BANK_METHODS, Certificate
from synth.errors import InputError, Interrupted, SynthesisError
from synth.methods.run import Progress, Run
from synth.model import Model
from synth.model.settings import Settings, read_settings, requires_stopping
from synth.supervision.jobs import OutOfMemory, OutOfTime, Stopped, supervised
from synth.supervision.monitor import Monitor
from synth.supervision.worker import RETURNED, Send
from synth.systems import DEFAULT_SECTORS

# A search stops itself at the time limit if it can. It is ended this much later, which leaves it time to start up and
# to prove its last candidate.
_GRACE_SHARE, _GRACE_SECONDS = 0.05, 2.5
# If it had nothing by then, finding out why may take this share of the limit more, within these bounds in seconds.
_ADVICE_SHARE, _LEAST_ADVICE_SECONDS, _MOST_ADVICE_SECONDS = 0.1, 2.0, 6.0
_PROGRESS, _CERTIFICATE = "progress", "certificate"


def settings_for(model: Model, **options: Any) -> Settings:
    """The model's [synthesis] table, overridden by the options, with what they imply filled in."""
    settings = read_settings(model).overridden(**options)
    sectors = settings.sectors or DEFAULT_SECTORS[settings.method] if settings.method in DEFAULT_SECTORS else None
    settings = replace(settings, closed=settings.closed or model.needs_stopping, sectors=sectors)
    _check_stopping(model, settings)
    settings = _for_inexact_states(model, settings, options.get("recursively_feasible"))
    is_ours = settings.strategy != "paper"  # that starts from a constant input, which keeps no limit
    keeps_all = settings.closed or settings.recursively_feasible
    if keeps_all or settings.keep_limits is None:
        settings = replace(settings, keep_limits=keeps_all or is_ours)
    if settings.symmetry is None:
        settings = replace(settings, symmetry=is_ours and settings.start is None)  # the start need not have it
    if settings.closed and settings.open_edges:
        raise InputError(
            f"{model.source}: a closed certificate keeps every edge of the domain. "
            "Leave out open_edges, or that guarantee."
        )
    if settings.closed and settings.method in BANK_METHODS:
        raise InputError(f"{model.source}: a bank of barriers cannot be closed. Use the method ldbb.")
    if model.varying_rows and settings.method in BANK_METHODS:
        raise InputError(
            f"{model.source}: a bank's fixed inputs cannot meet limits that depend on the state. Use ldbb or pwbb."
        )
    if settings.recursively_feasible and settings.method != "ldbb":
        raise InputError(f"{model.source}: recursive feasibility needs the exact lifted dynamics. Use the method ldbb.")
    return settings


def _for_inexact_states(model: Model, settings: Settings, asked: bool | None) -> Settings:
    """A late or misled filter often finds no input that its QP can prove, so by default it gets a witness."""
    if model.is_state_exact:
        return settings
    if settings.method in DEFAULT_SECTORS:
        raise InputError(
            f"{model.source}: a piecewise certificate cannot allow for a delay or [estimation]. Use the method ldbb."
        )
    is_chosen = asked is not None or "recursively_feasible" in model.tables.get("synthesis", {})
    if is_chosen or settings.method != "ldbb" or requires_stopping(model, settings):
        return settings
    return replace(settings, recursively_feasible=True)


def _check_stopping(model: Model, settings: Settings) -> None:
    if model.needs_stopping and settings.stopping is False:
        raise InputError(
            f"{model.source}: only a stopping certificate can serve free states or [obstacles]. Leave out "
            "stopping = false, or give each state a range and write the obstacles in `keep`."
        )
    if requires_stopping(model, settings) and (settings.method != "ldbb" or settings.open_edges):
        raise InputError(
            f"{model.source}: a stopping certificate needs the exact lifted dynamics, and keeps every limit. Use the "
            "method ldbb, and leave out open_edges."
        )


def synthesize(
    model: Model,
    method: str | None = None,
    *,
    progress: Progress | None = None,
    checkpoint: Callable[[Certificate], None] | None = None,
    **options: Any,
) -> Certificate:
    """Search for a certificate and prove it.

    `options` are the keys of the [synthesis] table, such as `seed`, `time_limit` and `solver`. `checkpoint` is called
    with each better proved certificate. Ctrl-C raises `Interrupted`, which carries the best one. The search runs in a
    second process, which is ended at the limits of time and memory.
    """
    if not isinstance(model, Model):
        raise InputError(f"synthesize takes a Model, not {type(model).__name__}. Read a file with synth.load_model.")
    settings = settings_for(model, method=method, **options)
    monitor = Monitor(model, progress, checkpoint)
    try:
        stop = _follow_search(model, settings, monitor)
        monitor.save()
        best = monitor.best()
        if best is None:
            raise SynthesisError(f"no certificate was found for {model.source}. {stop}")
        if stop:
            monitor.report(f"{stop} The best certificate so far is kept.", is_result=True)
    except KeyboardInterrupt:
        best = monitor.best(quietly=True)
        if best is None:
            raise
        raise Interrupted(best) from None
    return replace(best, record={**best.record, "seconds": round(monitor.seconds, 2)})


def _follow_search(model: Model, settings: Settings, monitor: Monitor) -> str:
    """Pass the search's messages to the monitor. If it was stopped, returns the cause and the remedy."""
    seconds = (1 + _GRACE_SHARE) * settings.time_limit + _GRACE_SECONDS
    arguments = model.tables, model.source, settings.as_data()
    smaller = "lower the degrees under [synthesis]"
    try:
        with closing(supervised(_job, arguments, seconds, usable_bytes(settings.memory_limit))) as messages:
            for kind, content in messages:
                if kind == _PROGRESS:
                    monitor.report(*content)
                elif kind in (_CERTIFICATE, RETURNED):
                    monitor.receive(content)
                    if monitor.seconds < seconds:  # later, only the last of those that are waiting is worth the time
                        monitor.save()
                monitor.beat()
    except OutOfTime:
        ran_out = f"The time limit of {settings.time_limit:g} s ran out"
        if not monitor.best() and (advice := _advice(model, settings, monitor)):
            return f"{ran_out}. {advice}"
        return f"{ran_out} before the search could end: raise it with --time-limit, or {smaller}."
    except OutOfMemory:
        return f"The memory limit of {settings.memory_limit:g} GB was reached: raise memory_limit, or {smaller}."
    except MemoryError:
        return f"The machine ran out of memory: set memory_limit to what it has, or {smaller}."
    except Stopped as end:
        return f"The search's process ended early ({end}). If memory ran out, set memory_limit to what the machine has."
    return ""


def _advice(model: Model, settings: Settings, monitor: Monitor) -> str:
    """Whether more time could help, from a process of its own that is held to its limits too. Empty if unknown."""
    seconds = min(_ADVICE_SHARE * settings.time_limit, _MOST_ADVICE_SECONDS)
    if seconds < _LEAST_ADVICE_SECONDS or requires_stopping(model, settings):
        return ""
    arguments = model.tables, model.source, settings.as_data(), seconds / 2  # the rest is for loading and lifting
    job = supervised(_advice_job, arguments, seconds, usable_bytes(settings.memory_limit))
    with suppress(Stopped, MemoryError), closing(job) as messages:
        for kind, content in messages:
            if kind == RETURNED:
                return str(content)
            monitor.beat("finding out why")
    return ""


def _advice_job(send: Send, tables: dict[str, Any], source: str, options: dict[str, Any], seconds: float) -> str:
    from synth.methods.diagnosis import explain
    from synth.methods.limits import LimitSearch

    model = Model.from_tables(tables, source)
    with threadpool_limits(1):
        search = LimitSearch(model, settings := settings_for(model, **options))
        return explain(model, search.limits(search.edges).required(settings), None, seconds)


def _job(send: Send, tables: dict[str, Any], source: str, options: dict[str, Any]) -> str:
    """The whole search, as the second process runs it. Only that process loads the solvers."""
    # These load each BLAS, before its threads are limited.
    from synth.methods.choice import search
    from synth.sos.backends import Solver

    model = Model.from_tables(tables, source)
    settings = settings_for(model, **options)
    Solver(settings.solver).check_available()
    run = Run(settings, lambda *line: send(_PROGRESS, line), lambda proved: send(_CERTIFICATE, proved.to_json()))
    # The solver threads over conditions instead, which keeps results the same for any number of cores.
    with budget(settings), threadpool_limits(1):
        search(model, run)
    assert run.best is not None
    return run.best.to_json()

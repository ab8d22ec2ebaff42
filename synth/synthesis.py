"""From a model to a proved certificate."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from synth.certificate import BANK_METHODS, Certificate
from synth.errors import InputError, Interrupted
from synth.methods.limits import LimitSearch
from synth.methods.run import Progress, Run
from synth.model import Model
from synth.model.settings import Settings, read_settings
from synth.representations.system import PolynomialSystem
from synth.sos.backends import Solver
from synth.systems import DEFAULT_SECTORS, system_for


def settings_for(model: Model, **options: Any) -> Settings:
    """The model's [synthesis] table, overridden by the options, with what they imply filled in."""
    settings = read_settings(model).overridden(**options)
    sectors = settings.sectors or DEFAULT_SECTORS[settings.method] if settings.method in DEFAULT_SECTORS else None
    settings = replace(settings, closed=settings.closed or settings.recursively_feasible, sectors=sectors)
    if settings.keep_limits is None:  # the paper's algorithm starts from a zero input, which keeps no limit
        settings = replace(settings, keep_limits=settings.closed or settings.strategy != "paper")
    if settings.closed and (settings.open_edges or not settings.keep_limits):
        raise InputError(
            f"{model.source}: a closed or recursively feasible certificate keeps every edge of the domain. "
            "Leave out open_edges and keep_limits, or that guarantee."
        )
    if settings.closed and settings.method in BANK_METHODS:
        raise InputError(f"{model.source}: a bank of barriers cannot be closed. Use the method ldbb.")
    if settings.recursively_feasible and settings.method != "ldbb":
        raise InputError(f"{model.source}: recursive feasibility needs the exact lifted dynamics. Use the method ldbb.")
    return settings


def system_of(model: Model, settings: Settings) -> PolynomialSystem:
    return system_for(model, settings.method, settings.sectors, settings.closed, settings.recursively_feasible)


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
    with each better proved certificate. Ctrl-C raises `Interrupted`, which carries the best one.
    """
    if not isinstance(model, Model):
        raise InputError(f"synthesize takes a Model, not {type(model).__name__}. Read a file with synth.load_model.")
    settings = settings_for(model, method=method, **options)
    Solver(settings.solver).check_available()
    run = Run(settings, progress, checkpoint)
    try:
        # The solver threads over conditions instead, which keeps results the same for any number of cores.
        with threadpool_limits(1):
            system = system_of(model, settings)
            if settings.method in BANK_METHODS:
                from synth.methods.successive import SuccessiveSynthesis

                SuccessiveSynthesis(system, run).search()
            else:
                LimitSearch(model, settings).search(run)
    except KeyboardInterrupt:
        if run.best is None:
            raise
        raise Interrupted(run.best) from None
    assert run.best is not None
    return replace(run.best, record={**run.best.record, "seconds": round(run.seconds, 2)})

"""The verb `reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

_FOLDER = Path("reproduction")


def reproduce(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the results. Cases found there are skipped.")] = _FOLDER,
    full: Annotated[bool, typer.Option("--full", help="Run every case, not the quick subset.")] = False,
    only: Annotated[list[str] | None, typer.Option(metavar="PATTERN", help="Run only cases like 'ct_pwbb_*'.")] = None,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="For each case.")] = None,
) -> None:
    """Rerun the paper's comparison. Writes tables and plots beside its figures."""
    from liftguard.reproduce.report import comparison, write_report
    from liftguard.reproduce.runner import run_cases, select, stored_results
    from synth.model.settings import Settings

    Settings().overridden(time_limit=time_limit)
    run_cases(select(only or [], full), out, time_limit)
    results = stored_results(out)
    write_report(results, out)
    print(f"{comparison(results)}\nTables, plots and certificates are in {out}.")

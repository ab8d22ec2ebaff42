"""The verb `audit`."""

from pathlib import Path
from typing import Annotated

import typer

from synth.cli import AsJson
from synth.console import print_json
from synth.errors import InputError
from synth.options import Target


def audit(
    target: Target,
    log: Annotated[Path, typer.Argument(help="A CSV file with the time, the states and the applied inputs.")],
    error: Annotated[
        list[str] | None,
        typer.Option(help="The largest errors of columns, such as p=0.002,v=0.01. Default: their rounding."),
    ] = None,
    time: Annotated[str | None, typer.Option(metavar="COLUMN", help="The time's column. Default: time or t.")] = None,
    allow_gaps: Annotated[bool, typer.Option("--allow-gaps", help="Take gaps as pauses of the recording.")] = False,
    as_json: AsJson = False,
) -> None:
    """Replay a recorded log: did the real system stay within the model? Suggests bounds if not."""
    from codegen.auditing import verdict

    try:
        pairs = [pair.split("=") for text in error or () for pair in text.split(",")]
        errors = {name.strip(): float(size) for name, size in pairs}
    except ValueError:
        raise InputError("--error takes pairs of a column and a number, such as p=0.002,v=0.01.") from None
    result = verdict.audit(target, log, errors=errors, time=time, allow_gaps=allow_gaps)
    if as_json:
        print_json(result.to_dict())
    else:
        print(result)
    if not result.within:
        raise typer.Exit(1)

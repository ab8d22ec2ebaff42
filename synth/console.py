"""What both command lines share: results on standard output, all else on standard error."""

import json
import sys
from collections.abc import Mapping
from typing import Any, NoReturn

import typer

from synth.errors import LiftguardError

INTERRUPTED = 130


def make_app(help_text: str) -> typer.Typer:
    return typer.Typer(
        help=help_text,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )


def run_app(app: typer.Typer, name: str) -> NoReturn:
    """Run a command line, turning expected failures into a message and an exit status."""
    try:
        app(prog_name=name)
    except LiftguardError as error:
        note(f"error: {error}")
        sys.exit(error.exit_status)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    sys.exit(0)


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(result, allow_nan=False))

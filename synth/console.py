"""What both command lines share: results on standard output, all else on standard error."""

import json
import sys
from collections.abc import Mapping
from typing import Annotated, Any, NoReturn

import typer

from synth.errors import LiftguardError
from synth.progress import heartbeat
from synth.streams import forgiving_streams, note
from synth.version import __version__

INTERRUPTED = 130


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        print(f"liftguard {__version__}")
        raise typer.Exit


def _common_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Typer reads the options that come before the verb from this signature."""


def make_app(help_text: str) -> typer.Typer:
    return typer.Typer(
        help=help_text,
        callback=_common_options,
        context_settings={"help_option_names": ["-h", "--help"]},
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )


def run_app(app: typer.Typer, name: str) -> NoReturn:
    """Run a command line, turning expected failures into a message and an exit status."""
    with forgiving_streams(), heartbeat("working"):
        try:
            try:
                app(prog_name=name)
            finally:
                print(end="", flush=True)  # while a failure to print can still be reported
        except LiftguardError as error:
            note(f"error: {error}")
            sys.exit(error.exit_status)
        except KeyboardInterrupt:
            sys.exit(INTERRUPTED)
    sys.exit(0)


def print_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(result, allow_nan=False))

"""The command-line options that steer synthesis. Every verb that can synthesise takes the same ones."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import typer

Target = Annotated[str, typer.Argument(help="A built-in name, a model file (.toml) or a certificate (.json).")]
Method = Annotated[str | None, typer.Option(metavar="M", help="ldbb (the default), pwbb, ldsb or pwsb.")]

# A key of the [synthesis] table -> its type and help. A `bool` gives both --key and --no-key.
SYNTHESIS_OPTIONS: dict[str, tuple[type, str]] = {
    "closed": (bool, "Keep the certified set inside the domain."),
    "recursively_feasible": (bool, "The filter is proved never to fail. Closed too, unless an edge has to stay open."),
    "keep_limits": (bool, "Keep the ranges that the dynamics depend on (the default), or leave every edge open."),
    "symmetry": (bool, "Use fewer coordinates where the model's symmetry allows it (the default), or never."),
    "stopping": (bool, "Always make a stopping certificate, or never. By default, where it does better."),
    "time_limit": (float, "Seconds of synthesis; then the best proved result is kept."),
    "seed": (int, "Seeds the samples and the starts of synthesis."),
    "solver": (str, "The SDP solver: structured (the default), clarabel, scs or mosek."),
    "strategy": (str, "The search: ascent (the default), alternation or paper."),
    "barrier_degree": (int, "The degree of the barriers. By default the search chooses it."),
    "sectors": (int, "The sectors of a piecewise method."),
    "samples": (int, "The samples that guide the synthesis of a bank."),
    "max_barriers": (int, "The most barriers in a bank."),
}


def with_synthesis_options(verb: Callable[..., None]) -> Callable[..., None]:
    """Add the options to a verb, which gets those that were given as its `**synthesis`. Its own names come first."""
    own = {p.name: p for p in inspect.signature(verb).parameters.values() if p.kind is not p.VAR_KEYWORD}
    added = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, typer.Option(help=text, show_default=False)],
        )
        for name, (kind, text) in SYNTHESIS_OPTIONS.items()
        if name not in own
    ]

    @functools.wraps(verb)
    def command(**arguments: Any) -> None:
        verb(**{name: value for name, value in arguments.items() if name in own or value is not None})

    parameters = [*own.values(), *added]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def flags_for(options: Mapping[str, Any]) -> list[str]:
    """The words of a command line that stand for these settings."""
    words = []
    for key, value in options.items():
        name = key.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{name}" if value else f"--no-{name}")
        elif value is not None:
            words += [f"--{name}", str(value)]
    return words

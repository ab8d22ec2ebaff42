"""The command line of `python -m codegen`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from codegen.sweep.cli import add_verbs
from synth.console import make_app, note
from synth.options import Method, Target, with_synthesis_options

app = make_app("Turn a proved barrier certificate into a C safety filter.")


@app.command()
@with_synthesis_options
def build(
    target: Target,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write here instead of generated/NAME/.")] = None,
    name: Annotated[str | None, typer.Option(help="The prefix of all C names. Default: <model>_<method>.")] = None,
    method: Method = None,
    precision: Annotated[str, typer.Option(metavar="double|single", help="The type of the C's numbers.")] = "double",
    resynthesize: Annotated[bool, typer.Option("--resynthesize", help="Make the certificate afresh.")] = False,
    **synthesis: Any,
) -> None:
    """Prove a target's certificate, write its C filter and compile it. Prints the files written."""
    from codegen.building import Kernels, export, generate
    from synth.edge_report import EdgeReport

    source = generate(target, name, method, precision, resynthesize, **synthesis)
    for path in export(source, Path("generated", source.name) if out is None else out):
        print(path, flush=True)
    note(f"compiling {source.name}")
    Kernels(source)
    edges = EdgeReport.of(source.certificate)
    note(f"kept limits: {edges.kept}\nopen edges: {edges.open}")
    note(f"built {source.name}; the top of {source.name}.h states what it guarantees")


@app.command("list")
def list_targets() -> None:
    """Print the names of the built-in targets."""
    import synth

    for name in synth.builtin_names():
        print(name)


add_verbs(app)

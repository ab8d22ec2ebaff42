"""The command line of `python -m codegen`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from codegen.sweep.cli import add_verbs
from codegen.targets.formats import DEFAULT_FORMAT, FORMATS, check_format, default_folder
from synth.console import make_app, note
from synth.options import Method, Target, with_synthesis_options

app = make_app("Turn a proved barrier certificate into a C safety filter.")


@app.command()
@with_synthesis_options
def build(
    target: Target,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write here, not under generated/NAME/.")] = None,
    name: Annotated[str | None, typer.Option(help="The prefix of all C names. Default: <model>_<method>.")] = None,
    method: Method = None,
    precision: Annotated[str, typer.Option(metavar="double|single", help="The type of the C's numbers.")] = "double",
    resynthesize: Annotated[bool, typer.Option("--resynthesize", help="Make the certificate afresh.")] = False,
    format: Annotated[str, typer.Option(metavar="|".join(FORMATS), help="What kind of export.")] = DEFAULT_FORMAT,
    **synthesis: Any,
) -> None:
    """Prove a target's certificate, write its C filter and compile it. Prints the files written."""
    from codegen.build_cache import Build, entry_for, recall, remember

    def write(built: Build) -> None:
        for path in built.write(default_folder(built.name, format) if out is None else out):
            print(path, flush=True)

    check_format(format)
    options = [name, method, precision, format, synthesis]
    entry = None if resynthesize else entry_for(target, options)
    if entry and (built := recall(entry)):
        note(f"reusing the proof and the C of an earlier build: {target} has not changed")
        built.warn()
        write(built)
    else:
        from codegen.building import Kernels, describe, generate, with_origin

        source = generate(target, name, method, precision, resynthesize, **synthesis)
        built = describe(source, format)
        write(built)
        note(f"compiling {built.name}")
        kernels = Kernels(source)
        if entry and entry == entry_for(target, options):  # or else the target was edited meanwhile
            remember(with_origin(built, kernels.certificate, target, method, **synthesis), entry)
    note(built.edges)
    note(f"built {built.name}; the top of {built.name}.h states what it guarantees")


@app.command("list")
def list_targets() -> None:
    """Print the names of the built-in targets."""
    import synth

    for name in synth.builtin_names():
        print(name)


add_verbs(app)

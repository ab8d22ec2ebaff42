"""The `python -m synth` command line."""

import os
import shlex
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from synth.console import make_app, note, print_json
from synth.errors import InputError, Interrupted, ProofError, SynthesisError
from synth.options import Method, Target, with_synthesis_options

app = make_app("Synthesise and prove barrier certificates.")

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


@app.command()
@with_synthesis_options
def run(
    target: Target,
    out: Annotated[Path | None, typer.Option(help="The certificate's file. Default: NAME.json.")] = None,
    method: Method = None,
    as_json: AsJson = False,
    **synthesis: Any,
) -> None:
    """Synthesise a certificate, prove it and save it."""
    from synth.cache import interrupted_path, remember
    from synth.downgrades import CertificateFile
    from synth.files import check_writable
    from synth.resolution import task_for
    from synth.summary import in_words, summary

    began = time.perf_counter()
    task = task_for(target, method)
    path = out or Path(f"{task.name(method)}.json")
    if path.suffix.lower() != ".json":
        raise InputError(f"--out {path} must end in .json, so that other commands take it for a certificate.")
    check_writable(path)
    file, cached = CertificateFile(path), task.cache_path(method, **synthesis)
    try:
        certificate = task.synthesize(file.save, method=method, **synthesis)
    except Interrupted as interrupt:
        note("Interrupted: keeping the best certificate so far.")
        certificate, cached = interrupt.certificate, interrupted_path(cached)
    except SynthesisError as error:
        if as_json:
            print_json({"proved": False, "coverage": 0.0, "seconds": time.perf_counter() - began, "error": str(error)})
        raise
    file.save(certificate, is_final=True)
    remember(certificate, cached)
    facts = {**summary(certificate), "seconds": round(time.perf_counter() - began, 2), "file": str(path)}
    if as_json:
        print_json(facts)
    else:
        print(f"{in_words(facts)}\nSaved {path} after {facts['seconds']:.0f} s.")


@app.command()
def verify(target: Target, method: Method = None, as_json: AsJson = False) -> None:
    """Prove a certificate again, in exact arithmetic. Says what it guarantees."""
    from synth.resolution import resolve
    from synth.summary import in_words, summary

    try:
        facts = summary(resolve(target, method))
    except ProofError as error:
        if as_json:
            print_json({"proved": False, "error": str(error)})
        raise
    if as_json:
        print_json(facts)
    else:
        print(in_words(facts))


@app.command()
def proof(
    target: Target,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder. Default: NAME_proof.")] = None,
    method: Method = None,
) -> None:
    """Export a proof, with a small checker that needs only Python's standard library."""
    from synth.resolution import resolve
    from synth.standalone.export import export_proof

    certificate = resolve(target, method)
    paths = export_proof(certificate, out or Path(f"{certificate.name}_proof"))
    print(f"Wrote {paths[0]} and {paths[1]}. Check the proof with:")
    print(f"  python3 -I -S {shlex.join(os.path.join(os.curdir, path) for path in paths)}")


@app.command()
def show(target: Target, method: Method = None) -> None:
    """Print the lifted model, its constraints and the problem's size. Solves nothing."""
    from synth.describe import describe
    from synth.methods.choice import describe_stopping
    from synth.methods.limits import LimitSearch
    from synth.methods.shapes import describe_size
    from synth.model.settings import requires_stopping
    from synth.resolution import task_for
    from synth.synthesis import settings_for
    from synth.systems import system_of

    task = task_for(target, method)
    settings = settings_for(task.model, **{**task.options, "method": task.method(method)})
    if requires_stopping(task.model, settings):
        print(describe_stopping(task.model, settings))
        return
    search = LimitSearch(task.model, settings)
    limits = search.limits(search.edges)
    system = system_of(task.model, settings, limits.kept)
    print(describe(system).rstrip(), describe_size(system, settings, limits), sep="\n\n")


@app.command()
def plot(
    target: Target,
    out: Annotated[Path | None, typer.Option(help="A .png, .svg or .pdf file. Default: NAME.png.")] = None,
    method: Method = None,
    axes: Annotated[str, typer.Option(help="The two states to slice across, such as px,py.")] = "",
    at: Annotated[str, typer.Option(help="Values of the other states, such as v=0.3,omega=0.")] = "",
    estimate: Annotated[bool, typer.Option(help="Estimate the largest safe set, which takes a few seconds.")] = True,
) -> None:
    """Draw slices of the certified set and of the largest safe set, and coverage against time."""
    from synth.coverage import measure_coverage
    from synth.plot import format_of, plot_certificate, save_figure
    from synth.resolution import resolve

    try:
        values = {name.strip(): float(text) for name, text in (pair.split("=") for pair in at.split(",") if pair)}
    except ValueError:
        raise InputError("--at takes pairs of a state and a number, such as v=0.3,omega=0.") from None
    if out:
        format_of(out)  # a wrong name is refused before any work is done
    certificate = resolve(target, method)
    path = out or Path(f"{certificate.name}.png")
    names = [name.strip() for name in axes.split(",") if name]
    figure, largest = plot_certificate(certificate, names, values, estimate)
    save_figure(figure, path)
    if largest:
        print(
            f"Certified {measure_coverage(certificate).of_domain:.1%} of the domain; the largest safe set is {largest}."
        )
    print(f"Wrote {path}.")


@app.command()
def new(path: Annotated[Path, typer.Argument(help="The file to write.")] = Path("model.toml")) -> None:
    """Write a commented model file to start from."""
    from synth.starter import write_starter

    write_starter(path)
    print(f"Wrote {path}. Edit it, then build its filter with `liftguard build {shlex.quote(str(path))}`.")

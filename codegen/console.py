"""The `liftguard` script: the verbs of both command lines."""

from codegen import cli as codegen_cli
from synth import cli as synth_cli
from synth.console import make_app, run_app


def main() -> None:
    app = make_app("Proved barrier certificates and C safety filters from a small model file.")
    app.registered_commands += [*codegen_cli.app.registered_commands, *synth_cli.app.registered_commands]
    run_app(app, "liftguard")

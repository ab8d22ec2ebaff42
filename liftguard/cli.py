"""The command line of `liftguard`: the verbs of both packages, and those that need both."""

from codegen import cli as codegen_cli
from codegen.auditing.cli import audit
from liftguard.reproduce.cli import reproduce
from synth import cli as synth_cli
from synth.console import make_app

app = make_app("Proved barrier certificates and C safety filters from a small model file.")
app.registered_commands += [*codegen_cli.app.registered_commands, *synth_cli.app.registered_commands]
app.command()(audit)
app.command()(reproduce)

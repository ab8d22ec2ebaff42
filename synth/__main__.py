from liftguard.reproduce.cli import reproduce
from synth import cli
from synth.console import make_app, run_app

app = make_app(str(cli.app.info.help))
app.registered_commands += cli.app.registered_commands
app.command()(reproduce)
run_app(app, "python -m synth")

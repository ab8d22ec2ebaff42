from liftguard.reproduce.cli import reproduce
from synth.cli import app
from synth.console import run_app

app.command()(reproduce)
run_app(app, "python -m synth")

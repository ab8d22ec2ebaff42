from synth.cli import app
from synth.console import run_app

run_app(app, "python -m synth")

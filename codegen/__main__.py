from liftguard.shadowing import prefer_own_packages

prefer_own_packages()

from codegen.cli import app  # noqa: E402
from synth.console import run_app  # noqa: E402

run_app(app, "python -m codegen")

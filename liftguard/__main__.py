"""The `liftguard` script, and `python -m liftguard`."""

from liftguard.shadowing import prefer_own_packages


def main() -> None:
    prefer_own_packages()
    from liftguard.cli import app
    from synth.console import run_app

    run_app(app, "liftguard")


if __name__ == "__main__":
    main()

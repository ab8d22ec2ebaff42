"""The `liftguard` script, and `python -m liftguard`."""

from liftguard.shadowing import prefer_own_packages


def main() -> None:
    prefer_own_packages()
    from codegen import console

    console.main()


if __name__ == "__main__":
    main()

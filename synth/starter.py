"""The commented model file that `synth new` writes."""

import os
from importlib.resources import files
from pathlib import Path

from synth.errors import InputError
from synth.files import write_atomically


def write_starter(path: str | os.PathLike[str]) -> Path:
    """Write the starter model to a new file, and return its path."""
    path = Path(path)
    if path.suffix != ".toml":
        raise InputError(f"{path}: a model file's name must end in .toml. Try {path}.toml.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.open("xb").close()  # claims the name, even against another process
    except OSError as error:
        if os.path.lexists(path):
            raise InputError(f"{path} exists already. Choose another name, or remove it first.") from None
        raise InputError(f"cannot write {path}: {error.strerror}. Choose a place that you can write to.") from error
    try:
        write_atomically(path, files("synth").joinpath("starter.toml").read_bytes())
    except BaseException:
        path.unlink(missing_ok=True)
        raise
    return path

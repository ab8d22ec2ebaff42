import os
from pathlib import Path

import pytest

from liftguard.__main__ import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a verb in an empty folder, with no certificate cached. Returns the exit status and both streams."""
    monkeypatch.chdir(tmp_path)
    compiled = Path(os.environ["LIFTGUARD_CACHE"], "kernels")  # shared, as compiling is slow
    compiled.mkdir(exist_ok=True)
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache" / "kernels").symlink_to(compiled)
    monkeypatch.setenv("LIFTGUARD_CACHE", str(tmp_path / "cache"))

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["liftguard", *arguments])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capsys.readouterr()

    return run

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_tutorial_runs_as_written(tmp_path):
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL | re.MULTILINE)
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    environment["PYTHONPATH"] = str(ROOT)
    printed = ""
    for language, text in blocks:
        if language in ("toml", "c"):
            (tmp_path / {"toml": "trolley.toml", "c": "main.c"}[language]).write_text(text)
            continue
        command = ["sh", "-ec", text] if language == "sh" else [sys.executable, "-c", text]
        finished = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert finished.returncode == 0, finished.stderr
        printed += finished.stdout
    assert re.search(r"recursively feasible +yes", printed)
    assert 1.5 < float(re.search(r"stopped at (\S+) m", printed)[1]) < 2
    assert (tmp_path / "report.html").stat().st_size > 0

"""How `make bench` writes the docs. A stand-in prints the tables."""

import subprocess

import pytest

from benchmarks import __main__ as bench
from benchmarks.tables import print_heading, print_row, rounded, with_tables

OLD, OTHER = "| A | µs |\n|---|--:|\n| x | 1 |\n", "| B |\n|---|\n| y |\n"
NEW = "| A | µs |\n|---|--:|\n| \\1 | 1,230 |\n| z | 0.5 |\n"
PAGE = f"# Title\n\n{OLD}\nA | in prose.\n\n{OTHER}"


def test_a_printed_table_replaces_the_one_with_its_heading_and_nothing_else(capsys):
    print_heading(["A"], ["µs"])
    print_row("\\1", *rounded(1234.5))
    print_row("z", *rounded(0.5))
    assert with_tables(PAGE, f"a warning\n{capsys.readouterr().out}") == PAGE.replace(OLD, NEW)


@pytest.mark.parametrize(
    ("page", "printed", "reason"), [(OTHER, NEW, "has 0"), (f"{OLD}\n{OLD}", NEW, "has 2"), (PAGE, "", "no table")]
)
def test_a_table_without_one_place_is_refused(page, printed, reason):
    with pytest.raises(ValueError, match=reason):
        with_tables(page, printed)


@pytest.fixture
def run(tmp_path, monkeypatch):
    page = tmp_path / "docs" / "performance.md"
    page.parent.mkdir()
    page.write_text(PAGE, encoding="utf-8")
    monkeypatch.setattr(bench, "ROOT", tmp_path)

    def run(name, loads=(0, 0), status=0):
        monkeypatch.setattr(bench, "other_load", iter(loads).__next__)
        monkeypatch.setattr(bench, "measure", lambda _: subprocess.CompletedProcess([], status, NEW, "a traceback"))
        monkeypatch.setattr("sys.argv", ["benchmarks", name])
        with pytest.raises(SystemExit) as ending:
            bench.main()
        return ending.value.code, NEW in page.read_text(encoding="utf-8")

    return run


@pytest.mark.parametrize(("name", "loads"), [("kernels", (0, 0)), ("eta", (2, 2))])
def test_timings_from_a_quiet_machine_are_written_and_counts_from_any(run, name, loads):
    assert run(name, loads) == (0, True)


@pytest.mark.parametrize("loads", [(1, 0), (0, 1)])
def test_timings_from_a_busy_machine_are_not(run, loads):
    message, is_written = run("kernels", loads)
    assert "1.0 cores busy" in message and not is_written


def test_a_benchmark_that_fails_leaves_its_page(run):
    message, is_written = run("kernels", status=1)
    assert "a traceback" in message and not is_written

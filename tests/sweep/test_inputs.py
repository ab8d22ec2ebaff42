"""Options, tables and CSV files: the right result, or a refusal that names the cause."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from codegen.sweep.inputs.starts_csv import read_starts
from synth.errors import InputError
from synth.model import Model
from tests.codegen.handmade import certificate_of, kernels_of
from tests.sweep.models import CART, cart, integrator, line

CLEAN = "p,v\n-1.25,0.5\n0,-1e-2\n"
LABELLED = "label,p,v\nnear wall,0.5,-0.25\ncentre,0.0,0.125\nleft side,-0.375,0.25\nslow,0.25,0.05\n"
FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "decimal commas": "p;v\n-1,25;0,5\n0;-1E-2\n",
    "quoted decimal commas": '"p","v"\n"-1,25","0,5"\n0,"-0,01"\n',
    "separator hint": "sep=;\np;v\n-1,25;0,5\n0;-1E-2\n",
    "separator hint without a header": f"sep=,\n{CLEAN[4:]}",
    "Markdown fence": f"```csv\n{CLEAN}```\n",
    "full-width digits": CLEAN.replace("-1", "\N{FULLWIDTH HYPHEN-MINUS}\N{FULLWIDTH DIGIT ONE}"),
    "title": f"Starts of p and v, 2 runs\n,\n{CLEAN}",
    "title of one number": f"2024\n{CLEAN}",
    "reordered, with others": 'note,v,p\n=1+1,0.5,-1.25\n"a,\nb",-1e-2,0\n',
    "a note like a comment": "id,p,v\n#1,-1.25,0.5\n#2,0,-1e-2\n",
    "tabs, capitals and padding": " P \t V\t\n\N{MINUS SIGN}1.25\t+.5\t\n\n0\t-0.01\t\n\t\t\n",
    "no header": CLEAN[4:],
    "savetxt": "# v p\n5.0e-01 -1.25e+00\n-1.0e-02  0.0e+00\n",
    "comments": f"# p goes first\n{CLEAN}# the end\n",
    "units in a commented header": "# v [m/s], p [m]\n0.5,-1.25\n-0.01,0\n",
    "a commented header with another separator": "# v [m/s], p [m]\n0.5 -1.25\n-0.01 0\n",
    "units in a comment above the header": f"# v [m/s], p [m]\n{CLEAN}",
    "units in a header": "time (s);V (m s^-1);p[m]\n1;0.5;-1.25\n2;-0.01;0\n",
    "a comment with other units, in order": f"# v against p\n# p [ft], v [kt]\n{CLEAN[4:]}",
    "a comment in prose": f"# v is small here\n{CLEAN[4:]}",
    "pandas with its index": ",p,v\n0,-1.25,0.5\n1,0.0,-0.01\n",
    "labels like summaries": "case,p,v\nmax,-1.25,0.5\ntotal loss of thrust,0,-0.01\n",
}


def read(tmp_path, content, names=("p", "v")):
    path = tmp_path / "starts.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_starts(path, names)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(form, tmp_path):
    assert read(tmp_path, FORMS[form]).tolist() == [[-1.25, 0.5], [0, -0.01]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("n/a,0.5\n1,2\n", "line 1, column p"),
        ("run,7\n1,2\n", "line 1, column p"),
        ("```\np,v\n1,x\n```", "line 3, column v"),
        ("p,v,note\n1,2,café\n".encode("cp1252"), "line 2 is not UTF-8"),
        ("p,v\n", "holds no starts"),
        ("p,w\n1,2\n", "no column v"),
        ("a,b\n1,2\n", "neither a header"),
        ("p,v,p\n1,2,3\n", "2 columns are called p"),
        ("p,v\n1,5,2,5\n", "line 2 has 4 values"),
        ("p,v,note\n1,2\n", "line 2 has 2 values"),
        ("p,v\n1,\n", "line 2, column v"),
        ("p,v\n1,2\n#N/A,2\n", "line 3, column p"),
        ("p,v\n1,nan\n", "not a finite number"),
        ("p,v\n1,1e999\n", "not a finite number"),
        ("p,v\n1,1_0\n", "not a finite number"),
        ("p;v\n1,250;2\n", "decimals or thousands"),
        ("p;v\n1.250;2\n", "decimals or thousands"),
        ("p;v\n1.250;0,5\n", "may mark thousands"),
        ("1,2,3\n", "neither a header"),
        ("1,2\np,v\n3,4\n", "line 2"),
        ('p,v,note\n1,2,"a\n3,4,b\n', "unclosed quote"),
        ("p [mm],v [mm/s]\n1,2\n", r"unit in 'p \[mm\]'"),
        ("p [m],v (deg/s)\n1,2\n", r"unit in 'v \(deg/s\)'"),
        ("p [m],p [m],v\n1,2,3\n", "2 columns are called p"),
        ("# p [m], v [deg/s]\n1,2\n", "speaks of degrees"),
        ("# v [km/h], p [km]\n1,2\n", "not in the order"),
        ("# v [m/s] p [m]\n1 2\n", "not in the order"),
        ("# columns: v, p\n1,2\n", "not in the order"),
        ("# V0 P0\n1 2\n", "not in the order"),
        ("# v_mps;p_m\n1;2\n", "not in the order"),
        ("# v, position\n1,2\n", "not in the order"),
        ("# column 1: v\n# column 2: p\n1,2\n", "not in the order"),
        ("0,1\n0.1,0.5\n0.2,0.3\n", "line 1.*header that numbers the columns"),
        ('"0"\t"1"\n1\t2\n', "header that numbers the columns"),
        (",0,1\n0,0.1,0.5\n", "numbered the rows"),
        ("0,0.1,0.5\n1,0.2,0.3\n", "numbered the rows"),
        ("0,0.5\n1,0.25\n2,0.3\n", "index that numbers the rows"),
        (f"{LABELLED}Total,0.375,0.175\n", "line 6 is labelled 'Total'"),
        (f"{LABELLED}Subtotal:,0.4,0.2\nlate,1,1\n", "line 6 is labelled"),
        (f"{LABELLED}\nMean,0.09,0.04\nstd,0.4,0.2\n", "line 7 is labelled 'Mean'"),
        (f"{LABELLED}max,0.5,0.25\n", "line 6 is labelled 'max'"),
        (f"{LABELLED},0.375,0.175\n", "line 6 is the sum"),
        ("0.5,1\n0.25,2\n0.125,-1\n0.875,2\n", "line 4 is the sum"),
    ],
)
def test_doubtful_files_are_refused(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "rows",
    [
        [[0, 1]],
        [[1, 2], [0.5, 4]],
        [[0.0, 1.0], [0.5, 4]],
        [[0, 0], [1, 1], [2, 2], [3, 3]],
        [[0, 0], [1, 0], [0, 1], [1, 1]],
        [[1, 1], [-1, 1], [-1, -1], [1, -1], [0, 0]],
    ],
)
def test_regular_starts_raise_no_doubt(rows, tmp_path):
    assert read(tmp_path, "".join(f"{p},{v}\n" for p, v in rows)).tolist() == rows


def test_one_column_and_names_that_differ_in_case(tmp_path):
    assert read(tmp_path, "x\n0,5\n1\n", ["x"]).tolist() == [[0.5], [1]]
    assert read(tmp_path, "e,E\n1,2\n", ["E", "e"]).tolist() == [[2, 1]]
    with pytest.raises(InputError, match="decimal comma"):
        read(tmp_path, "0,5\n", ["x"])


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(st.sampled_from([*'pv,;\t "#\n\n.-e\x00é1', "p,v\n", "1,2\n", "0.5"])))
def test_any_text_gives_finite_starts_or_a_message(tmp_path_factory, pieces):
    try:
        starts = read(tmp_path_factory.getbasetemp(), "".join(pieces))
    except InputError as error:
        assert "starts.csv" in str(error)
    else:
        assert starts.shape[1] == 2 and len(starts) and np.isfinite(starts).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 0}, "runs must be a whole number"),
        ({"runs": 1.5}, "runs must be a whole number"),
        ({"runs": 10**8, "keep_runs": True}, "rows are kept for at most"),
        ({"seed": -1}, "seed must be"),
        ({"threads": 0}, "threads must be"),
        ({"filter": "off"}, "one of gamma, lambda, none"),
        ({"duration": float("nan")}, "duration must be"),
        ({"duration": 0}, "above 0"),
        ({"duration": 1, "steps": 1}, "Give one of them"),
        ({"noise": -1}, "noise must be"),
        ({"noise": {"pp": 1}}, "Did you mean 'p'"),
        ({"mismatch": {"wall": 0.1}}, "not among the fixed parameters in the dynamics: mass"),
        ({"mismatch": 1}, "below 1"),
        ({"starts": [[0, 0, 0]]}, r"shape \(1, 3\)"),
        ({"starts": np.empty((0, 2))}, "at least 1"),
        ({"starts": [[0, 0], [np.nan, 0]]}, "row 1 is not finite"),
        ({"starts": [[1j, 0]]}, "real numbers"),
        ({"starts": "absent.csv"}, "cannot read absent.csv"),
        ({"controller": 3}, "must be a function"),
        ({"controller": abs, "hostile": True}, "cannot be combined"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        cart().sweep(**options)


def test_what_a_model_lacks_is_named():
    for options, message in (({"starts": "scenario"}, "scenario.start"), ({"mismatch": 0.1}, "nothing to act on")):
        with pytest.raises(InputError, match=message):
            integrator().sweep(**options)
    system, barrier = line(scenario={"start": {"a": [-1, 1], "x": "sqrt(a)"}})
    kernels = kernels_of(certificate_of(system, [barrier - 3]))
    with pytest.raises(InputError, match=r"\[scenario.start\] x is not a finite number in run 0"):
        kernels.sweep()
    with pytest.raises(InputError, match="too few to start from"):
        kernels.sweep(hostile=True)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"controller": {"uu": "1"}}, "u has no line. Is it 'uu'"),
        ({"controller": {"u": "later", "later": "1"}}, "'later' is unknown"),
        ({"controller": {"p": "1", "u": "1"}}, "already has a meaning"),
        ({"controller": {"u": "__import__('os')"}}, "unknown"),
        ({"controller": {"u": [0, 1]}}, "expected a number"),
        ({"controller": {"a*/": "1", "u": "1"}}, "not a usable name"),
        ({"controller": "u = 1"}, "must be a table"),
        ({"durations": 1}, "Did you mean 'duration'"),
        ({"duration": -1}, "must be positive"),
        ({"step": 0.03}, "must divide the sample time"),
        ({"step": 0}, "must divide the sample time"),
        ({"runs": 2.5}, "whole number"),
        ({"start": {"p": 0}}, "v has no line"),
        ({"start": {"p": [1, 0], "v": 0}}, "reversed"),
        ({"position": ["p", "v"]}, "one line for each entry of position"),
        ({"position": "p"}, "must list"),
        ({"reached": ["p"]}, "not an inequality"),
        ({"clearance": "u"}, "'u' is unknown"),
    ],
)
def test_bad_tables_are_refused_when_the_model_is_read(tables, message):
    changed = tables if "controller" in tables else {"scenario": CART["scenario"] | tables}
    with pytest.raises(InputError, match=message):
        Model.from_tables(CART | changed)

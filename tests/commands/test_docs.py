"""The docs name what the code has, and nothing that it lacks."""

import inspect
import re
import shutil
from pathlib import Path

import pytest

import codegen.sweep
import liftguard

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
CART = "tests/export/cart.json"
PUBLIC = {name: getattr(package, name) for package in (liftguard, codegen.sweep) for name in package.__all__}
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
SOURCE_PATH = re.compile(r"(?<![\w/.-])(?:synth|codegen|liftguard|templates|tests|examples|benchmarks|\.ci)/[\w./-]*")

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def prose_of(page):
    return BLOCK.sub("", text_of(page))


def code_spans(page):
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose_of(page))]


def names_in(page):
    return set(re.findall(r"\w+", " ".join(code_spans(page))))


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def members_of(kind):
    """Its public methods, properties and fields, without those that it inherits from Python's own classes."""
    ours = [base for base in kind.__mro__ if base.__module__.partition(".")[0] in ("synth", "codegen")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    return {name for name in names if not name.startswith("_")}


def call_of(name, function):
    """As the reference writes it: without `self` and the annotations."""
    parameters = inspect.signature(function).parameters.values()
    plain = [parameter.replace(annotation=parameter.empty) for parameter in parameters if parameter.name != "self"]
    return name + str(inspect.Signature(plain)).replace("'", '"')


@pytest.mark.parametrize("name", PUBLIC)
def test_the_reference_has_every_public_name_and_member(name):
    documented = names_in("docs/api.md")
    assert name in documented
    if name == "SweepResult":  # its counts are defined with the command's
        documented |= names_in("docs/sweeps.md")
    if inspect.isclass(PUBLIC[name]):
        assert members_of(PUBLIC[name]) - documented == set()


def test_the_reference_has_every_signature():
    callables = [*PUBLIC.items()]
    for kind in filter(inspect.isclass, PUBLIC.values()):
        callables += [(name, getattr(kind, name, None)) for name in members_of(kind)]
    calls = {call_of(name, value) for name, value in callables if inspect.isfunction(value) or inspect.ismethod(value)}
    calls.add(call_of("Model", liftguard.Model))
    documented = {re.sub(r"^(\w+\.)+", "", span) for span in code_spans("docs/api.md")}
    assert calls - documented == set()


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    """In order, and in one namespace. A search is slow, so a stored certificate stands in for its result."""
    for folder in ("examples", Path(CART).parent):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("synth.synthesis.synthesize", lambda model, **options: liftguard.load_certificate(CART))
    examples = [text for language, text in BLOCK.findall(text_of(page)) if language == "python"]
    assert examples
    namespace = {}
    for example in examples:
        exec(example, namespace)


@every_page
def test_links_lead_to_files_and_headings(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose_of(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors_of(target), link


@every_page
def test_named_source_paths_exist(page):
    paths = {path.rstrip(".") for path in SOURCE_PATH.findall(text_of(page))}
    assert {path for path in paths if not (ROOT / path).exists()} == set()


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"](docs/{page.name})" not in text_of("README.md")] == []

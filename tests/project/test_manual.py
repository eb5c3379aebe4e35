"""Every snippet of the manual and every example runs."""

import ast
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import dsmc
import pba_hydro as pba
from pba_hydro.cli.case import read_case

ROOT = Path(__file__).parents[2]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}


NUMBER = re.compile(r"\d+\.\d+%?|\d+%")


def is_printed(quoted, output):
    """Whether a number of the output, with or without % alike, rounds to the quoted one."""
    digits = len(quoted.rstrip("%").partition(".")[2])
    alike = [number for number in NUMBER.findall(output) if number.endswith("%") == quoted.endswith("%")]
    return quoted.rstrip("%") in [f"{float(number.rstrip('%')):.{digits}f}" for number in alike]


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


@pytest.fixture
def as_a_user(tmp_path, monkeypatch, request):
    """Prepares for running a source, in a folder of its own."""

    def prepare(source):
        monkeypatch.chdir(tmp_path)
        if not re.search(r"simulate_particles\(|dsmc\.homogeneous\(", source):
            request.getfixturevalue("quick_compilation")

    return prepare


@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in text_of(page)])
def test_snippets_run_and_print_what_the_page_quotes(page, as_a_user, capsys):
    snippets = re.findall(r"```python\n(.*?)```", text_of(page), re.DOTALL)
    as_a_user("\n".join(snippets))
    exec("\n".join(snippets), {})
    printed = capsys.readouterr().out
    assert "nan" not in printed.lower()

    quoted = " ".join(re.findall(r"^print\(.*  # (.*)", "\n".join(snippets), re.MULTILINE))
    if page == "tutorial.md":
        quoted += re.sub(r"```.*?```", "", text_of(page), flags=re.DOTALL)
    assert NUMBER.search(quoted) or page not in ("README.md", "tutorial.md")
    assert [number for number in NUMBER.findall(quoted) if not is_printed(number, printed)] == []


@pytest.mark.parametrize("script", sorted(path.name for path in ROOT.glob("examples/*.py")))
def test_examples_run_and_draw(script, as_a_user, monkeypatch, tmp_path):
    as_a_user((ROOT / "examples" / script).read_text(encoding="utf-8"))
    monkeypatch.setattr(sys, "argv", [script, "--quick"])
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    assert list(tmp_path.glob("results/*/*.png"))
    assert script in text_of("tutorial.md")


@pytest.mark.parametrize("script", sorted(path.name for path in ROOT.glob("examples/*.py")))
def test_examples_use_public_names_only_and_silence_no_warning(script):
    source = (ROOT / "examples" / script).read_text(encoding="utf-8")
    public = {"pba": pba, "pba.initial": pba.initial, "pba.plots": pba.plots, "dsmc": dsmc}
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom) and re.search("pba_hydro|dsmc", ast.unparse(node)):
            assert ast.unparse(node) in ("import pba_hydro as pba", "import dsmc")
        if isinstance(node, ast.Attribute):
            owner = public.get(ast.unparse(node.value))
            assert not node.attr.startswith("_") or node.attr in ("__name__", "_asdict")  # Python's own
            assert owner is None or node.attr in owner.__all__
    assert not re.search(r"""["']ignore["']""", source)


@pytest.mark.parametrize("case", sorted(path.name for path in ROOT.glob("examples/*.toml")))
def test_example_cases_begin_as_linear_theory_says(case):
    """Each starts from shear waves of one wavenumber, whose first growth has a closed form."""
    setup = read_case(ROOT / "examples" / case)
    box = pba.Box(setup.box.lengths, [16] * len(setup.box.shape))
    tau, c = setup.tau[:2], setup.gas.coefficients
    solution = pba.solve(setup.gas, box, pba.initial.resample(setup.fields, box), tau)
    found = pba.observables(setup.gas, box, solution.fields, tau)
    rate = 2 * setup.gas.p * c.xi_n
    damping = c.eta * found.knudsen[0] ** 2 * np.expm1(2 * rate * tau[1]) / (2 * rate)
    growth = np.log(found.shear_energy[1] / found.shear_energy[0])
    assert growth == pytest.approx(float(2 * setup.gas.p * c.xi_T * tau[1] - damping), rel=0.05)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text_of(page)):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", line.lower()).replace(" ", "-") for line in headings]


def test_every_exported_name_is_documented():
    """As a name in code, and not as a word of the prose or a part of another name."""
    spans = re.findall(r"`([^`]+)`", text_of("api.md"))
    documented = {name for span in spans for name in re.match(r"[\w.]*", span)[0].split(".")}
    assert {*pba.__all__, *pba.initial.__all__, *pba.plots.__all__, *dsmc.__all__} - documented == set()


def test_the_readme_leads_to_every_page():
    assert [
        page for page in PAGES if page != "README.md" and f"docs/{page}" not in text_of("README.md")
    ] == []

"""Every snippet of the manual and every example runs."""

import re
import runpy
import sys
import warnings
from pathlib import Path

import jax
import pytest

import dsmc
import pba_hydro as pba
from pba_hydro.cli.case import read_case

ROOT = Path(__file__).parents[2]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


@pytest.fixture
def as_a_user(tmp_path, monkeypatch, quick_compilation):
    monkeypatch.chdir(tmp_path)
    with jax.numpy_rank_promotion("allow"):
        yield tmp_path


@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in text_of(page)])
def test_snippets_run(page, as_a_user, capsys):
    snippets = re.findall(r"```python\n(.*?)```", text_of(page), re.DOTALL)
    exec("\n".join(snippets), {})
    assert snippets and "nan" not in capsys.readouterr().out.lower()


@pytest.mark.parametrize("script", sorted(path.name for path in ROOT.glob("examples/*.py")))
def test_examples_run_and_draw(script, as_a_user, monkeypatch):
    monkeypatch.setattr(sys, "argv", [script, "--quick"])
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    assert list(as_a_user.glob("results/*/*.png"))
    assert script in text_of("tutorial.md")


@pytest.mark.parametrize("case", sorted(path.name for path in ROOT.glob("examples/*.toml")))
def test_example_cases_run_on_a_coarse_grid(case):
    setup = read_case(ROOT / "examples" / case)
    box = pba.Box(setup.box.lengths, [32, 32] if len(setup.box.shape) == 2 else [16])
    with warnings.catch_warnings(action="ignore", category=pba.ResolutionWarning):
        run = pba.simulate(setup.gas, box, pba.initial.resample(setup.fields, box), setup.tau[:4])
    assert pba.diagnose(run)["shear_energy"].diff("tau").all()


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text_of(page)):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", line.lower()).replace(" ", "-") for line in headings]


def test_every_exported_name_is_documented():
    names = [*pba.__all__, *pba.initial.__all__, *dsmc.__all__]
    assert [name for name in names if name not in text_of("api.md")] == []

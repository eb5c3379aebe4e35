"""What the site adds to the manual's pages: the README as its front page, a reference, and typesetting."""

import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

import dsmc
import pba_hydro

README = Path(__file__).parents[2] / "README.md"
MODULES = (pba_hydro, pba_hydro.initial, pba_hydro.plots, dsmc)


def on_files(files: Files, config: Any) -> None:
    front_page = README.read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=front_page))
    files.append(File.generated(config, "reference.md", content=_reference()))


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Browsers typeset MathML themselves, so equations need no script."""

    def typeset(equation: re.Match[str]) -> str:
        return f'\n<div class="equation">{convert(equation[1], display="block")}</div>\n'

    return re.sub(r"^\$\$(.+?)\$\$$", typeset, markdown, flags=re.MULTILINE | re.DOTALL)


def on_page_content(html: str, page: Any, files: Files, **_: Any) -> str:
    """A docstring's "docs/starts.md" becomes a link."""

    def link(mention: re.Match[str]) -> str:
        if (target := files.get_file_from_path(mention[1])) is None:
            raise ValueError(f"a docstring mentions {mention[0]}, which does not exist")
        return f'<a href="{target.url}">{mention[0]}</a>'

    return re.sub(r"docs/([\w-]+\.md)", link, html) if page.file.src_uri == "reference.md" else html


def _reference() -> str:
    lines = ["# Reference"]
    for module in MODULES:
        names = sorted(
            (name for name in module.__all__ if getattr(module, name) not in MODULES), key=str.lower
        )
        lines += [f"## {module.__name__}", *(f"::: {module.__name__}.{name}" for name in names)]
    return "\n\n".join(lines)

"""From the bytes of a case file, as any system saves it, to TOML tables."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from pba_hydro.harness.concerns import warn_user

# UTF-32 first, since its mark begins like that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
DECIMAL_COMMA = "a decimal comma is not allowed; write a point, as in 0.1, and no separator for thousands"
_HINTS = (
    (r"=\s*[-+]?\d+,\d", DECIMAL_COMMA),
    ("[“”‘’„]", 'use straight quotes, as in "vhp"'),
    ("[\u00a0\u202f\u200b]", "the line holds a non-breaking or invisible space; retype it"),
    ("[−–]", "use a plain hyphen for a minus sign"),
    (r'"[^"]*\\', "a backslash needs single quotes, as in 'data\\start.npz'"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false in lower case"),
    (r"(?<![\d\w])\.\d|\d\.(?!\d)", "a decimal point needs a digit on each side, as in 0.5 or 5.0"),
    (r"=\s*\(", "write a list in square brackets, as in [64, 64]"),
    (r"=\s*[A-Za-z]", 'text needs quotes, as in "vhp"'),
)


def read_tables(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise FileNotFoundError(f"the case file {path} does not exist. `pba-hydro init` writes one")
    text, guessed = _decode(path, path.read_bytes())
    text = re.sub(r"\r+\n?", lambda ends: "\n" * (1 if "\n" in ends[0] else len(ends[0])), text)
    text = text.lstrip("\ufeff").rstrip("\x1a")
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        doubt = ". The file is not UTF-8, and saving it as UTF-8 may mend this" if guessed else ""
        raise ValueError(f"{path}: {_explained(error, text)}{doubt}") from None
    if not tables:
        raise ValueError(f"{path} is empty. `pba-hydro init` writes a case to start from")
    if guessed and not repr(tables).isascii():
        warn_user(
            f"{path} is not UTF-8, and was read as Windows-1252. If its title or paths look wrong, save it "
            "as UTF-8."
        )
    return tables


def _decode(path: Path, raw: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding had to be guessed."""
    encoding = next((name for marks, name in _MARKS if raw.startswith(marks)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding or "utf-8"), False
    except UnicodeDecodeError:
        if encoding:
            raise ValueError(f"{path} is truncated or is not a text file") from None
        return raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"), True


def _explained(error: tomllib.TOMLDecodeError, text: str) -> str:
    lines = text.rstrip("\n").split("\n")
    place = re.search(r"at line (\d+)", str(error))
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1].strip(" \t")
    code = line.partition(" #")[0]
    if not line.replace("\t", " ").isascii() or line.replace("\t", " ").isprintable():
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, code)), None)
        if "overwrite" in str(error) or "twice" in str(error):
            hint = "this is set twice; keep one"
        return f"line {number}, {line[:80]!r}: {hint or f'not valid TOML: {error}'}"
    return f"line {number} holds control characters; is this a text file?"

"""The members of a `--scan`, and their folders, which are found again however the scan is spelt."""

import contextlib
import itertools
import json
import re
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

from pba_hydro.cli.settings import FREE_TEXT, listed_values, split_setting, value_of
from pba_hydro.harness.arguments import spelled
from pba_hydro.harness.checkpoints import fingerprint
from pba_hydro.harness.output import replacing

Member = dict[str, str]  # each scanned key, with its value as it was typed
_RECORD = "member.json"


def members_of(scans: Sequence[str], settings: Sequence[str]) -> list[Member]:
    axes: dict[str, list[str]] = {}
    for key, text in map(split_setting, scans):
        if key in axes or key in dict(map(split_setting, settings)):
            raise ValueError(f"{key} is given twice, in --scan or --set; keep one")
        axes[key] = listed_values(text)
        if "" in axes[key] or len({_meaning({key: item}) for item in axes[key]}) < len(axes[key]):
            raise ValueError(
                f"--scan {key} must list different values between commas, as in 0.1,0.2, got {text!r}. A "
                "decimal comma is not allowed"
            )
    return [dict(zip(axes, texts, strict=True)) for texts in itertools.product(*axes.values())]


def folders_of(members: Sequence[Member], scan: Path) -> list[Path]:
    """For each member, the folder in `scan` that it has already, or else a new one."""
    existing = {}
    for folder in sorted(scan.glob("*=*/")):
        with contextlib.suppress(ValueError):  # not the folder of a member
            existing[_meaning(_member_in(folder))] = folder

    def folder_of(member: Member) -> Path:
        named = [scan / _name(dict(order)) for order in itertools.permutations(member.items())]
        return next(filter(Path.exists, named), existing.get(_meaning(member), named[0]))

    return [folder_of(member) for member in members]


def record_member(member: Member, folder: Path) -> None:
    with replacing(folder / _RECORD) as draft:
        draft.write_text(json.dumps(member))


def _member_in(folder: Path) -> Member:
    if (folder / _RECORD).exists():
        return json.loads((folder / _RECORD).read_text())
    # A folder of format 2 has only its name, which lacks the brackets of its lists.
    settings = re.split(r",(?=[\w.]+=)", re.sub(r"-[0-9a-f]{6}$", "", folder.name))
    return {key: text if key in FREE_TEXT else f"[{text}]" for key, text in map(split_setting, settings)}


def _name(member: Member) -> str:
    name = ",".join(f"{key}={value_of(key, text)}".replace(", ", ",") for key, text in member.items())
    safe = re.sub(r"[^\w.,=+-]", "_", name.replace("[", "").replace("]", ""))
    exact = safe == name.replace("[", "").replace("]", "") and len(safe) < 200
    return safe if exact else f"{safe[:200]}-{fingerprint(list(name.encode()))[:6]}"


def _meaning(member: Member) -> Hashable:
    """Equal for members that differ only in order and spelling, as 200, 2e2 and [200] do."""
    return frozenset((key, _plain(key, value_of(key, text))) for key, text in member.items())


def _plain(key: str, value: Any) -> Hashable:
    if isinstance(value, dict):
        return frozenset((name, _plain(f"{key}.{name}", item)) for name, item in value.items())
    if isinstance(value, list):
        items = tuple(_plain(key, item) for item in value)
        return items[0] if len(items) == 1 else items
    return spelled(value) if isinstance(value, str) and key not in FREE_TEXT else value

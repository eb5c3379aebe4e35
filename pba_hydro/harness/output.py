"""The one rule for writing: nothing is replaced unasked, by two runs at once, or in part."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pba_hydro.harness.arguments import flag
from pba_hydro.harness.locks import exclusive


class FolderError(IsADirectoryError, ValueError):
    """A folder was given in place of a file."""


def as_path(name: str, value: Any) -> Path:
    """With `~` expanded, as a shell would."""
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"{name} must be a path, got {value!r:.80}")
    return Path(os.path.expanduser(value))  # noqa: PTH111 (Path.expanduser refuses a file named "~draft")


class Output:
    """A file that is about to be written, or None. `resume` is None where nothing can be resumed."""

    def __init__(self, path: Any, *, overwrite: bool, resume: bool | None = None) -> None:
        self.path = None if path is None else as_path("out", path)
        self.overwrite = flag("overwrite", overwrite or False)  # the text "no" must not replace a file
        self.resume = resume and flag("resume", resume)
        if resume and overwrite:
            raise ValueError("resume and overwrite contradict each other: give one of them")
        if resume and path is None:
            raise ValueError("resume=True needs out, the file of the run to resume")

    def require_free(self) -> None:
        if self.path and self.path.is_dir():
            raise FolderError(f"out must name a file, but {self.path} is a folder")
        if self.path and self.path.exists() and not (self.resume or self.overwrite):
            going_on = "" if self.resume is None else "go on with resume=True (--resume), "
            raise FileExistsError(
                f"{self.path} exists already. Choose another place, {going_on}or replace it with "
                "overwrite=True (--overwrite)."
            )

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the right to write the file."""
        with exclusive(self.path) if self.path else contextlib.nullcontext():
            self.require_free()
            yield


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft to write. It becomes `path` only once it is whole and on the disk."""
    draft = path.with_name(path.name + ".draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        reason = error.strerror or str(error)
        raise OSError(error.errno, f"cannot write {path}: {reason}. What was saved is intact") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()

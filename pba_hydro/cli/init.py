"""`pba-hydro init`."""

from importlib import resources
from pathlib import Path

from pba_hydro.cli.outputs import refuse_existing


def init(case: Path = Path("case.toml"), /, *, overwrite: bool = False) -> None:
    """Write a commented case file to start from.

    Args:
        case: The file to write.
        overwrite: Replace it if it exists.
    """
    refuse_existing([case], overwrite)
    case.parent.mkdir(parents=True, exist_ok=True)
    case.write_bytes((resources.files("pba_hydro.cli") / "template.toml").read_bytes())
    print(f"Wrote {case}. Edit it, then pass it to `pba-hydro run`, or to `pba-hydro compare --resume`.")

"""xarray, imported at its first use, so that a run can import it while its own code compiles."""

from typing import TYPE_CHECKING, Any

from dsmc.harness.importing import imported

if TYPE_CHECKING:
    from xarray import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        if name.startswith("_"):  # tools that inspect modules probe such names
            raise AttributeError(name)
        return getattr(imported("xarray"), name)

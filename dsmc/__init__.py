"""Direct simulation Monte Carlo of probabilistic ballistic annihilation."""

from typing import TYPE_CHECKING, Any

from dsmc.harness.runtime import configure_jax

if TYPE_CHECKING:
    from dsmc.uniform.engine import homogeneous
    from dsmc.uniform.result import HomogeneousRun

__all__ = ["HomogeneousRun", "homogeneous"]


def __getattr__(name: str) -> Any:
    """Loads the kernel on first use, since `pba_hydro` needs only the harness."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from dsmc.uniform import engine

    return getattr(engine, name)


def __dir__() -> list[str]:
    return __all__


configure_jax()

"""What the pure solvers return."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
from jaxtyping import Array, Float, Int

from pba_hydro.problem.fields import Fields
from pba_hydro.stepping.system import Status
from pba_hydro.theory.printing import brief


class Solution(eqx.Module):
    """`fields` has time as its first axis. After a failure the frames past `tau_reached` are NaN.

    A run with `observe` has its results in `observed`, also with time first, and None for `fields`.
    """

    tau: Float[Array, " time"]
    fields: Fields
    steps: Int[Array, ""]
    rejected_steps: Int[Array, ""]
    status: Int[Array, ""]
    tau_reached: Float[Array, ""]
    observed: Any

    def __repr__(self) -> str:
        shown = {field.name: _brief_tree(getattr(self, field.name)) for field in dataclasses.fields(self)}
        if shown["status"].isdigit() and int(shown["status"]) < len(Status):
            shown["status"] = Status(int(shown["status"])).name
        lines = (
            f"  {name}={text.replace(chr(10), chr(10) + '  ')},\n"
            for name, text in shown.items()
            if text != "None"
        )
        return f"{type(self).__name__}(\n{''.join(lines)})"


class _Text(str):
    __repr__ = str.__str__


def _brief_tree(tree: Any) -> str:
    def has_own_repr(node: Any) -> bool:
        return type(node).__module__.startswith("pba_hydro")

    return repr(jax.tree.map(lambda leaf: _Text(brief(leaf)), tree, is_leaf=has_own_repr))

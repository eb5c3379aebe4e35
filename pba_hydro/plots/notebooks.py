"""Each figure appears once in a notebook.

Jupyter shows a cell's value, and then every figure that pyplot has open. So a figure that has been shown
leaves pyplot, as it does after `plt.show()`.
"""

import functools
import io
import sys
from typing import Any

import matplotlib
from matplotlib.figure import Figure


class NotebookFigure(Figure):
    """Shows itself in a notebook, which a plain Figure does only once pyplot has drawn something."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def draws_inline() -> bool:
    return "ipykernel" in sys.modules and "inline" in matplotlib.get_backend()


def shown_once(figure: Figure) -> Figure:
    """`figure`, which under Jupyter gains the hook that IPython calls when it shows a value."""
    if draws_inline():
        vars(figure)["_repr_mimebundle_"] = functools.partial(leave_pyplot, figure)
    return figure


def leave_pyplot(figure: Figure, **_: Any) -> None:
    if draws_inline():
        import matplotlib.pyplot as plt

        plt.close(figure)

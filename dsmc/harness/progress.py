"""A progress bar for terminals and notebooks that stays out of logs and pipes."""

import sys

from tqdm import tqdm


def progress_bar(total: float, description: str, show: bool | None = None, initial: float = 0) -> tqdm:
    """`show=None` draws the bar only where a person is watching."""
    if show is None:
        show = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    # The text bar renders in notebooks too, where the widget bar warns unless ipywidgets is installed.
    return tqdm(
        total=total,
        initial=initial,
        desc=description,
        disable=not show,
        bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}",
    )


def advance_to(bar: tqdm, position: float) -> None:
    # Set, not added: a sum of rounded increments can pass the total, which tqdm warns about.
    bar.n = min(position, bar.total)
    bar.update(0)

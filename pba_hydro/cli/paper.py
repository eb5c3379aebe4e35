"""`pba-hydro paper`."""

from pathlib import Path

from pba_hydro.cli.outputs import output_folder, refuse_existing
from pba_hydro.cli.tables import write_csv
from pba_hydro.harness.output import Output
from pba_hydro.paper.curves import Curve, as_table
from pba_hydro.paper.linear import linear_curves
from pba_hydro.paper.particles import Campaign, decay_curves, exponent_curves

# Particles and realizations.
QUICK_SIZE = (10**6, 32)
FULL_SIZE = (10**7, 300)


def paper(
    *, out: Path = Path("results/paper"), full: bool = False, resume: bool = False, overwrite: bool = False
) -> None:
    """Compute the ten figures of Phys. Rev. E 72, 021105 (2005), each as PNG and CSV.

    Args:
        out: The output folder.
        full: Use the paper's 300 realizations of 10^7 particles, in place of 32 of 10^6. On two cores that
            takes one to two hours, in place of one to two minutes.
        resume: Draw the figures again, and reuse the particle ensembles of this size that have finished.
        overwrite: Replace the figures in the output folder.
    """
    from pba_hydro.paper.figures import LAYOUTS, paper_figure
    from pba_hydro.plots.style import save_figure

    Output(out, resume=resume, overwrite=overwrite)  # refuses both at once
    images = {number: out / f"figure{number:02}_{layout.name}.png" for number, layout in LAYOUTS.items()}
    tables = {number: image.with_suffix(".csv") for number, image in images.items()}
    particles, realizations = FULL_SIZE if full else QUICK_SIZE
    campaign = Campaign(particles, realizations, out / "particles", resume)

    def write(number: int, curves: list[Curve]) -> None:
        write_csv(tables[number], as_table(curves))
        print(f"{save_figure(paper_figure(number, curves), images[number])} and .csv", flush=True)

    with output_folder(out, out):
        refuse_existing([*images.values(), *tables.values()], overwrite or resume)
        for number, curves in linear_curves().items():
            write(number, curves)
        print(f"DSMC: {realizations} realizations of {particles:,} particles for each p", flush=True)
        write(2, decay_curves(campaign))
        write(1, exponent_curves(campaign))

"""The `pba-hydro` command. Matplotlib is slow to import, so its modules import it only to draw."""

"""The `pba-hydro` command. Its modules import JAX only inside commands, so that help is instant."""

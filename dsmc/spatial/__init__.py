"""Particles in a periodic box of one, two or three axes. `pba_hydro.simulate_particles` drives it.

Every kernel is a pure function of one realization. `stepping` is the place to start reading.
"""

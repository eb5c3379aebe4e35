"""The spatially uniform gas behind `dsmc.homogeneous`.

`sweeps` collides one chunk of particles, `kernel` steps a whole population, `control` chooses the
steps and keeps the clock, `engine` runs an ensemble of them, and `exponents` fits the result.
"""

"""The spatially uniform gas behind `dsmc.homogeneous`.

`sweeps` collides one chunk of particles, and is the place to start. `kernel` steps a whole population,
`control` chooses the steps and keeps the clock, `engine` runs an ensemble, and `exponents` fits the result.
"""

"""The grid, its Fourier modes and the transforms between them. No physics."""

"""What refilling costs: duplicates stay equal until one of them scatters, and count as one particle.

Near p = 1 few ever scatter, and the slow particles that outlive the rest descend from ever fewer
ancestors. Noise and finite-size bias then grow as if the population had not been refilled in full.
"""

import numpy as np

# How fast the occupied velocity space, T^(d/2), shrinks in each e-fold of density.
_SELECTION = {"maxwell": 0.0, "hard_spheres": 0.3, "vhp": 0.5}
# These two are set from the scatter between realizations, which `validation.homogeneous` compares with the
# errors. Twins part at this rate for each elastic collision; slow very hard particles seldom have one.
_PARTING = {"maxwell": 1.0, "hard_spheres": 0.9, "vhp": 0.6}
_DUPLICATION = 0.3


def redundancy(model: str, p: float, density: np.ndarray) -> np.ndarray:
    """An estimate of the particles for each independent one, once a refilled gas has thinned this far."""
    decay = -np.log(density)
    growth = _SELECTION[model] - _PARTING[model] * (1 - p) / p
    return 1 + _DUPLICATION * (np.expm1(growth * decay) / growth if growth else decay)

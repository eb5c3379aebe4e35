"""What refilling costs: duplicates stay equal until one of them scatters, and count as one particle.

Near p = 1 few ever scatter, and the slow particles that outlive the rest descend from ever fewer
ancestors. Noise and finite-size bias then grow as if the population had not been refilled in full.
"""

import numpy as np

# Each for one e-fold of density. The first is the shrinking of the occupied velocity space, T^(d/2).
_SELECTION = {"maxwell": 0.0, "hard_spheres": 0.3, "vhp": 0.5}
# Set from the scatter between realizations, which `validation.homogeneous` compares with the errors.
_DUPLICATION = 0.3


def redundancy(model: str, p: float, density: np.ndarray) -> np.ndarray:
    """An estimate of the particles for each independent one, once a refilled gas has thinned this far."""
    decay = -np.log(density)
    growth = _SELECTION[model] - (1 - p) / p
    return 1 + _DUPLICATION * (np.expm1(growth * decay) / growth if growth else decay)

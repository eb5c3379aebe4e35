"""What refilling costs: a particle and its copy stay equal until one scatters, and count as one particle.

Near p = 1 few ever scatter, and the slow particles that outlive the rest descend from ever fewer
ancestors. Noise and finite-size bias then grow as if the population had not been refilled in full.
"""

import numpy as np

from dsmc.models import MODELS

# Copies that a particle gains in each e-fold of density. Like `Model.copies_parting` it was set from the
# scatter between realizations, which `validation.homogeneous` compares with the stated errors.
_COPYING = 0.3


def redundancy(model: str, p: float, density: np.ndarray) -> np.ndarray:
    """An estimate of the particles for each independent one, once a refilled gas has thinned this far."""
    decay = -np.log(density)
    # A particle has (1 − p)/p elastic collisions in each e-fold of density.
    growth = MODELS[model].narrowing - MODELS[model].copies_parting * (1 - p) / p
    return 1 + _COPYING * (np.expm1(growth * decay) / growth if growth else decay)

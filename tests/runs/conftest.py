import numpy as np
import pytest

import pba_hydro as pba


@pytest.fixture(scope="session")
def small_case():
    """Keywords of a run that takes no time. The files in data/format_1 are this case, to tau = 1."""
    return {
        "gas": pba.Gas("vhp", 0.25, 2),
        "box": pba.Box([2.0], [4]),
        "fields": pba.Fields([1.25, 1, 0.75, 1], [[0, 0, 0, 0], [0, 0.5, 0, -0.5]], [1, 1, 1, 1]),
        "tau": np.arange(7.0),
        "particles": 1000,
        "realizations": 2,
        "seed": 7,
    }


@pytest.fixture(scope="session")
def small_run(small_case):
    return pba.simulate_particles(**small_case)


@pytest.fixture(scope="session")
def small_script(small_case):
    """Source code that defines `small_case` in another process."""
    gas, box, fields, *_ = small_case.values()
    sizes = {name: small_case[name] for name in ("particles", "realizations", "seed")}
    return f"""
import pba_hydro as pba
small_case = dict(
    gas=pba.Gas({gas.model!r}, {float(gas.p)}, {gas.dim}),
    box=pba.Box({box.lengths.tolist()}, {box.shape}),
    fields=pba.Fields({fields.density.tolist()}, {fields.velocity.tolist()}, {fields.temperature.tolist()}),
    tau={small_case["tau"].tolist()},
    **{sizes},
)
"""

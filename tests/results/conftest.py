import numpy as np
import pytest

import pba_hydro as pba
from pba_hydro.results.layout import case_of, field_variables, skeleton
from pba_hydro.results.recording import Recorder


@pytest.fixture(scope="session")
def made_up():
    """Makes a result whose frames are unrelated noise, since how it is handled does not depend on physics."""

    def make(gas=None, box=None, tau=(0.0, 1.0, 3.0), seed=0, out=None, **attrs):
        gas, box = gas or pba.Gas("vhp", 0.1, 2), box or pba.Box((400.0, 300.0), (8, 5))
        frames = [pba.initial.noise(gas, box, 0.2, 1000 * seed + int(time), max_mode=1) for time in tau]
        layout = skeleton(gas, box, np.array(tau), case_of(gas, box, frames[0]) | {"source": "hydro"} | attrs)
        recorder = Recorder(layout, field_variables(box), out)
        for index, frame in enumerate(frames):
            recorder.write(index, vars(frame))
        return recorder.finish(len(tau))

    return make

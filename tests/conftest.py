from pathlib import Path

import jax
import pytest
from hypothesis import settings

import dsmc  # noqa: F401  (turns on float64 and the CPU devices before any test computes)

jax.config.update("jax_numpy_rank_promotion", "raise")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    return Path(__file__).parent / "data"

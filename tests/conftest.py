import gc

import helpers  # noqa: F401  (it notes the environment before MPI starts)
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
gc.set_threshold(50_000, 20, 20)  # compiling forms makes many objects, and little garbage


@pytest.fixture(scope="session")
def solids(tmp_path_factory):
    """A folder with the models of shapes.py."""
    import shapes

    return shapes.write_all(tmp_path_factory.mktemp("solids"))

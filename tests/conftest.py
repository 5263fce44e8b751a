import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile(
    "fuzz",
    settings.get_profile("seeded"),
    derandomize=False,
    print_blob=True,
    max_examples=int(os.environ.get("CLMFORT_FUZZ_EXAMPLES", "2500")),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of other people's data sets, which are not part of this project."""
    folder = os.environ.get("CLMFORT_REFERENCE_DATA")
    if not folder:
        pytest.skip("CLMFORT_REFERENCE_DATA does not name the folder of NIST and published data")
    return Path(folder)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The modules and tests last to the end, so the collector need never search them."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_collection_modifyitems(items):
    """The longest tests are in this folder itself. If they came last, one worker would end late."""
    here = Path(__file__).parent
    items.sort(key=lambda item: item.path.parent != here)


def pytest_make_parametrize_id(val, argname):
    """Compressed bytes hold the time, and parallel workers must agree on the names of tests."""
    return argname if isinstance(val, bytes) else None

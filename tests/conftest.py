import os

import pytest


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Tests solve everything afresh, and leave the user's cache alone."""
    os.environ["INV_ENVS_CACHE"] = str(tmp_path_factory.mktemp("solutions"))

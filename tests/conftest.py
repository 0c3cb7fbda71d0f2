import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data sets that don't ship with the project."""
    folder = os.environ.get("FASTDATE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("FASTDATE_DATA does not name the folder of real data sets")
    return Path(folder)


@pytest.fixture(scope="session")
def shipped_data():
    return Path(__file__).parents[1] / "data"

import os
import subprocess
import sys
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


def pytest_configure(config):
    """ArviZ's first import of the day writes a file, and fails if two workers do that at once."""
    if config.getoption("numprocesses", None) and not hasattr(config, "workerinput"):
        subprocess.run([sys.executable, "-c", "import arviz"], capture_output=True)

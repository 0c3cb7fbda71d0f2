import pytest

from tests.support.prior_trees import NEWICK


@pytest.fixture(scope="session")
def five_tips(tmp_path_factory):
    path = tmp_path_factory.mktemp("schemes") / "tree.nwk"
    path.write_text(NEWICK)
    return path

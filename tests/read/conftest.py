import pytest

from fastdate._errors import Remarks
from fastdate._read.trees.read import read_trees


@pytest.fixture
def remarks():
    return Remarks()


@pytest.fixture
def said(remarks):
    """All remarks so far, as one text."""
    return lambda: "\n".join(remarks.notes + remarks.warnings)


@pytest.fixture
def file(tmp_path):
    def write(content, name="input.txt"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def parse(file, remarks):
    def read(content, **options):
        (tree,) = read_trees(file(content, "tree.nwk"), remarks, **options)
        return tree

    return read


@pytest.fixture
def tree(parse):
    return parse("((A:0.1,B:0.2)inner:0.1,(C:0.3,D_d:0.1)95:0.2);")

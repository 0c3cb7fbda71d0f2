"""The names of the files that fastdate puts in a folder."""

import re
from pathlib import Path

STORE = "result.npz"
CHECKPOINT = "checkpoint.npz"
REQUEST = "request.npz"  # the inputs and options, until there is a checkpoint
TABLE, TREE_FOLDERS = "trees.tsv", "trees"  # of many trees

_RESULT_FILE = re.compile(
    r"summary\.json|tree\.(nexus|nwk|svg)|(nodes|outliers|loci|skyline|ltt)\.tsv"
    r"|chain[1-9]\d*\.(log|trees)|(auspice|node_data)\.json"
    r"|divergence\.nwk|report\.html|result\.npz"
)


def results_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if _RESULT_FILE.fullmatch(path.name))

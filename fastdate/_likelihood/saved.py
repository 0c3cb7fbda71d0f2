"""Fits on disk: our own files (numpy archives, no pickles), and the choice of reader."""

import io
import json
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from fastdate._alignment.reader import rows_of_tips
from fastdate._errors import InputError, Remarks
from fastdate._formats.names import newick_name
from fastdate._likelihood.combine import combine
from fastdate._likelihood.edges import child_lists, split_keys, unrooted_binary, with_lengths
from fastdate._likelihood.mcmctree import read_blocks
from fastdate._likelihood.model import Model
from fastdate._likelihood.programs import Topology
from fastdate._likelihood.result import Fit
from fastdate._likelihood.spelling import parse_site_model
from fastdate._read.names import listing
from fastdate._read.text import Source, decode, describe, read_bytes
from fastdate._tree import Tree
from fastdate._version import __version__

FORMAT_VERSION = 1
_MAX_BYTES = 2**32


def write_fit(fit: Fit, path: Path) -> None:
    """The file appears whole or not at all."""
    assert isinstance(fit.model, Model)
    model = fit.model
    header = {
        "format": "fastdate fit",
        "format_version": FORMAT_VERSION,
        "fastdate_version": __version__,
        "tips": fit.tree.names,
        "log_likelihood": fit.log_likelihood,
        "partitions": [
            {"name": name, "sites": sites, "model": part.text}
            for name, sites, part in zip(model.part_names, model.sites, model.parts, strict=True)
        ],
    }
    arrays = {"parent": fit.tree.parent, "lengths": fit.lengths, "theta": fit.theta}
    arrays |= {"gradient": fit.gradient, "header": np.frombuffer(json.dumps(header).encode(), "u1")}
    arrays["background"] = 0 * fit.lengths if fit.background is None else fit.background
    arrays["drift"] = np.zeros(len(fit.gradient)) if fit.drift is None else fit.drift
    if isinstance(fit.hessian, np.ndarray):
        arrays["hessian"] = fit.hessian
    else:
        entries = fit.hessian.tocoo()
        arrays |= {"hessian": entries.data, "rows": entries.row, "columns": entries.col}
    partial = path.with_name(path.name + ".partial")
    try:
        with open(partial, "wb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def newick(tree: Tree) -> str:
    below, pieces = child_lists(tree.parent), []
    waiting: list[int | str] = [tree.root]
    while waiting:
        node = waiting.pop()
        if isinstance(node, str):
            pieces.append(node)
        elif node < tree.num_tips:
            pieces.append(f"{newick_name(tree.names[node])}:{tree.length[node]:.10g}")
        else:
            pieces.append("(")
            waiting.append(");\n" if node == tree.root else f"):{tree.length[node]:.10g}")
            waiting += [item for child in reversed(below[node]) for item in (",", child)][1:]
    return "".join(pieces)


def read_fit(
    source: Source, remarks: Remarks, tree: Tree | None = None, sites: list[int] | None = None
) -> Fit:
    """One of our fits, MCMCTree's `in.BV` or IQ-TREE's `.mcmctree.hessian`.

    Given a `tree`, the fit must have all its splits, and takes its order and spelling of tips.
    If it is binary, the fit's edges are numbered as in `unrooted_binary(tree)`.
    `sites` are those of each block, for files with several; they weight the relative rates.
    """
    where, data = describe(source), read_bytes(source)
    if data.startswith(b"PK"):
        blocks = [_unpack(data, where)]
    else:
        blocks = read_blocks(decode(data, where, remarks), where, remarks, tree)
    first = matched(blocks[0], tree, where, remarks) if tree else blocks[0]
    if len(blocks) == 1:
        return first
    others = [
        matched(block, first.tree, f"{where}, block {number}", remarks)
        for number, block in enumerate(blocks[1:], 2)
    ]
    weighted = sites is not None and len(sites) == len(blocks)
    remarks.note(
        f"{where} has {len(blocks)} blocks. They share one set of lengths, with a relative rate "
        f"for each; the rate is the mean over {'sites' if weighted else 'blocks'}."
    )
    return combine([first, *others], sites if sites and weighted else [1] * len(blocks))


def _unpack(data: bytes, where: str) -> Fit:
    try:
        if sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).filelist) > _MAX_BYTES:
            raise ValueError("too large")
        arrays = np.load(io.BytesIO(data), allow_pickle=False)
        header = json.loads(arrays["header"].tobytes())
        if header["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"{where} has format version {header['format_version']}, and this fastdate reads "
                f"{FORMAT_VERSION}. Upgrade fastdate, or run `fastdate fit` again."
            )
        parts = header["partitions"]
        model = Model(
            [parse_site_model(part["model"]) for part in parts],
            [str(part["name"]) for part in parts],
            [int(part["sites"]) for part in parts],
        )
        names, parent = [str(name) for name in header["tips"]], arrays["parent"].astype(np.int32)
        lengths, theta, gradient, hessian = (
            arrays[key].astype(float) for key in ("lengths", "theta", "gradient", "hessian")
        )
        background, drift = (arrays[key].astype(float) for key in ("background", "drift"))
        edges = 2 * len(names) - 3
        size = edges + model.size
        sound = all(np.isfinite(array).all() for array in (lengths, theta, gradient, hessian))
        if "rows" in arrays:
            from scipy.sparse import csr_array

            hessian = csr_array((hessian, (arrays["rows"], arrays["columns"])), (size, size))
        shapes = parent.shape, lengths.shape, theta.shape, gradient.shape, hessian.shape
        if not (
            sound
            and shapes == ((edges + 1,), (edges,), (model.size,), (size,), (size, size))
            and (background.shape, drift.shape) == ((edges,), (size,))
            and np.isfinite(np.append(background, drift)).all()
            and background.min() >= 0
            and lengths.min() >= 0
            and (parent[:-1] > np.arange(edges)).all()
        ):
            raise ValueError("inconsistent arrays")
        Topology(parent)  # raises unless it is binary
        tree = Tree(names, parent, np.append(lengths, 0.0))
        return Fit(
            tree,
            model,
            theta,
            float(header["log_likelihood"]),
            gradient,
            hessian,
            background,
            drift,
        )
    except InputError:
        raise
    except (
        zipfile.BadZipFile, zlib.error, ArithmeticError, AttributeError, EOFError, LookupError,
        MemoryError, OSError, RuntimeError, TypeError, ValueError,
    ):  # fmt: skip
        raise InputError(
            f"{where} is not a saved fit, or is damaged. Make it again with `fastdate fit`."
        ) from None


def matched(fit: Fit, tree: Tree, where: str, remarks: Remarks) -> Fit:
    rows = rows_of_tips(fit.tree.names, tree.names, where, remarks)
    order = np.append(rows, np.arange(tree.num_tips, fit.tree.num_nodes))
    own = Tree(tree.names, fit.tree.parent[order], fit.tree.length[order])
    edge_of = dict(zip(split_keys(own), order.tolist(), strict=False))
    for node, key in enumerate(split_keys(tree)):
        if key not in edge_of:
            raise InputError(
                f"{where} was made for another topology: it has no branch that splits off "
                f"{listing(_clade(tree, node))}. Use the tree that it was fitted on, or fit again."
            )
    binary = unrooted_binary(tree)
    keys = split_keys(binary)
    if not all(key in edge_of for key in keys):  # the fit resolved a polytomy in its own way
        binary, keys = own, split_keys(own)
    edges = np.array([edge_of[key] for key in keys])
    index = np.append(edges, np.arange(len(edges), len(fit.gradient)))
    return replace(
        fit,
        tree=with_lengths(binary, fit.lengths[edges]),
        gradient=fit.gradient[index],
        hessian=fit.hessian[index][:, index],
        background=None if fit.background is None else fit.background[edges],
        drift=None if fit.drift is None else fit.drift[index],
    )


def _clade(tree: Tree, top: int) -> list[str]:
    inside = {top}
    for node in range(top - 1, -1, -1):
        if tree.parent[node] in inside:
            inside.add(node)
    return [name for tip, name in enumerate(tree.names) if tip in inside]

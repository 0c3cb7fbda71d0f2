"""Our own fits on disk: numpy archives, with no pickles."""

import io
import json
import zipfile
import zlib
from pathlib import Path

import numpy as np

from fastdate._errors import InputError
from fastdate._likelihood.fitting.result import Fit
from fastdate._likelihood.models.model import Model
from fastdate._likelihood.models.spelling import parse_site_model
from fastdate._likelihood.pruning.programs import Topology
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
    if fit.sites is not None:
        header["implied_sites"] = fit.sites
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


def unpack_fit(data: bytes, where: str) -> Fit:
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
            max(int(header["implied_sites"]), 1) if "implied_sites" in header else None,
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

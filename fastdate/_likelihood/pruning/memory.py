"""How much memory a job needs, so that one that won't fit is refused before it starts."""

import os
import re
from pathlib import Path
from typing import Literal

from fastdate._errors import InputError
from fastdate._likelihood.models.model import Model
from fastdate._likelihood.pruning.kernels import BLOCK
from fastdate._likelihood.pruning.simd import WIDTH
from fastdate._read.alignments.alignment import Patterns

Job = Literal["fit", "full", "schemes"]

DENSE_EDGES = 4000  # with more, a fit's Hessian is sparse
_PROGRAM = 300e6  # Python, numpy and numba


def memory_needed(patterns: Patterns, model: Model, job: Job, workers: int = 1) -> float:
    """Bytes. `workers` are a fit's threads, or else chains, each with its own likelihood.

    "full" keeps a message for each inner node, for `Likelihood.update_branches`. "schemes" keep two
    more, the accepted one and the proposed one.
    """
    (tips, count), (codes, states) = patterns.codes.shape, patterns.allowed.shape
    terms = states * max(part.categories for part in model.parts)
    message = 8 * (terms + 2)
    tables = 8 * len(model.parts) * tips * terms * (2 * states + codes + 6)
    data = _PROGRAM + tips * (count + 2 * sum(model.sites))
    if job != "fit":
        return data + workers * (tables + tips * count * message * (3 if job == "schemes" else 1))
    size = 2 * tips - 3 + model.size
    matrix = 8 * size * (10 * size if 2 * tips - 3 <= DENSE_EDGES else 300 + 10 * model.size)
    by_chunk = 24 * size * (count / 512 + 2 * len(model.parts)) + 3 * 8 * 512 * size
    return data + tables + matrix + by_chunk + workers * 2 * tips * BLOCK * WIDTH * message


def check_memory(patterns: Patterns, model: Model, job: Job, workers: int = 1) -> None:
    needed, present = memory_needed(patterns, model, job, workers), memory_present()
    if present is None or needed <= present:
        return
    what, remedy = "The fit", "Use fewer partitions, or date the tree alone with --sites"
    if job != "fit":
        what = f"The full likelihood with {workers} chain(s)"
        normal = memory_needed(patterns, model, "fit")
        remedy = f"Use --likelihood normal, which needs about {normal / 1e9:,.1f} GB"
    tips, count = patterns.codes.shape
    raise InputError(
        f"{what} needs about {needed / 1e9:,.1f} GB for {tips:,} sequences with {count:,} distinct "
        f"sites, and this machine has {present / 1e9:,.1f} GB. {remedy}."
    )


def memory_present() -> int | None:
    """The machine's memory or its container's limit, in bytes, where the system tells."""
    limits = []
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    groups = re.findall(r"^0::/(.*)", _text(Path("/proc/self/cgroup")), re.MULTILINE)
    own = Path(*groups[:1])
    names = [
        *(folder / "memory.max" for folder in (own, *own.parents)),
        Path("memory/memory.limit_in_bytes"),
    ]
    stated = [_text(Path("/sys/fs/cgroup", name)).strip() for name in names]
    return min(limits + [int(text) for text in stated if text.isdigit()], default=None)


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""

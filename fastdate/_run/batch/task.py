"""One tree of many, dated wherever a worker is."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from fastdate._errors import InputError
from fastdate._options import Options
from fastdate._records import Summary
from fastdate._run.checkpoint.archive import from_bytes, to_bytes
from fastdate._run.request import InputTree

Item = TypeVar("Item")


@dataclass(frozen=True, eq=False)
class Shared:
    options: Options  # with the batch's seed, and the threads of one tree
    tips: list[str]  # of all the trees
    pooled_draws: int  # sampled trees wanted from each, or 0
    with_files: bool


@dataclass(frozen=True, eq=False)
class Dated:
    summary: Summary
    files: dict[str, bytes]


def seed_of(batch_seed: int, index: int) -> int:
    """A tree's seed, with which `fastdate date` gives the same result for it alone."""
    return int(np.random.default_rng([batch_seed, index]).integers(2**31))


def date_tree(shared: bytes, task: bytes) -> bytes:
    """Gives a `Dated`, or why there is none."""
    try:
        return to_bytes(_date(from_bytes(shared), *from_bytes(task)))
    except InputError as error:
        return to_bytes(str(error))
    except Exception as error:  # not even a bug may cost the other trees their results
        return to_bytes(f"fastdate failed on this tree: {type(error).__name__}: {error}")


def _date(shared: Shared, entry: InputTree, seed: int) -> Dated:
    # Here, so that the process that only hands out the trees needs no sampler.
    from fastdate._run.batch.missing_tips import read_evidence_among
    from fastdate._run.batch.store import light_files
    from fastdate._run.execute import finish, start
    from fastdate._run.prepare import prepare

    options = dataclasses.replace(shared.options, seed=seed)
    read = functools.partial(read_evidence_among, shared.tips)
    job = prepare(entry.tree, entry.path, options, entry.remarks, read)
    run = start(job)
    each = -(-shared.pooled_draws // len(run.chains))
    # A full store is halved, and a late start may drop half of what is left.
    run.draws.most_trees = 4 * each or min(run.draws.most_trees, 2)
    summary = finish(job, run)
    chains = [
        dataclasses.replace(chain, trees=spread(chain.trees, each or 1)) for chain in summary.chains
    ]
    summary = dataclasses.replace(summary, chains=chains)
    return Dated(summary, light_files(summary) if shared.with_files else {})


def spread(items: list[Item], count: int) -> list[Item]:
    """At most `count` of the items, evenly spaced and ending with the last."""
    count = min(count, len(items))
    return [items[(i + 1) * len(items) // count - 1] for i in range(count)]

"""A row for each partition that has a clock of its own."""

import dataclasses

import numpy as np

from fastdate._mcmc.partitions.model import PartitionModel
from fastdate._output.summary.nodes import estimate
from fastdate._records import Locus, Summary


def with_partitions(summary: Summary, model: PartitionModel) -> Summary:
    """From the columns that the chains logged. Under MCMCTree's priors those have sigma squared."""
    if len(model.partitions) < 2:
        return summary
    loci = []
    for partition in model.partitions:
        prefix, tree = f"{partition.name}.", partition.tree
        own = {
            name.removeprefix(prefix): value
            for name, value in summary.parameters.items()
            if name.startswith(prefix)
        }
        estimates = {"rate": own["rate"]}
        if "sigma2" in own and summary.chains:
            variances = [chain.columns[f"{prefix}sigma2"] for chain in summary.chains]
            estimates["sigma"] = estimate(np.sqrt(variances))
        estimates |= {name: own[name] for name in ("sigma", "sigma2") if name in own}
        facts: dict[str, int | float | str | None] = {
            "tips": tree.num_tips if tree else None,
            "sites": partition.sites,
            "tree_length": float(tree.length.sum()) if tree else None,
        }
        loci.append(Locus(partition.name, facts, estimates))
    return dataclasses.replace(summary, loci=loci)

"""Made-up results of any size and shape, for the writers' tests."""

import numpy as np

from fastdate import _records
from fastdate._model.priors.prior import Prior
from fastdate._tree import Tree

AWKWARD_NAMES = [
    "Homo sapiens",
    "Homo_sapiens2",
    "Cote_d'Ivoire/1|2014-03-XX",
    "a (b):c;d",
    "x[&y=1]",
    'say "hi", 100%s',
    "<script>alert(1)</script>&amp;",
    "[bold red]rich[/]",
    "=1+1",
    "@SUM(A1)",
    "-2+3",
    "'+4",
    "Ærøskøbing_東京",
    "NODE_0000001",
    "2",
    "back\\slash",
]


def random_time_tree(tips, rng, *, ladder=False, serial=True, polytomies=False):
    """`(parent, age)`, joining lineages back in time."""
    age = list(np.sort(rng.uniform(0, 2, tips)) if serial else np.zeros(tips))
    age = [value - age[0] for value in age]
    parent = [-1] * tips
    lineages, sampled, now = [], 0, 0.0
    while sampled < tips or len(lineages) > 1:
        count = len(lineages)
        wait = rng.exponential(1 / count if count < 12 else 24 / count**2) if count > 1 else np.inf
        if sampled < tips and age[sampled] <= now + wait:
            now = age[sampled]
            lineages.insert(0 if ladder else count, sampled)
            sampled += 1
            continue
        now += wait
        for _ in range(min(count, 3 if polytomies and rng.random() < 0.3 else 2)):
            pick = -1 if ladder else int(rng.random() * len(lineages))
            lineages[pick], lineages[-1] = lineages[-1], lineages[pick]
            parent[lineages.pop()] = len(parent)
        lineages.append(len(parent))
        parent.append(-1)
        age.append(now)
    return np.array(parent, np.int32), np.array(age)


def made_up_summary(
    tips=7,
    *,
    names=None,
    seed=1,
    dated=True,
    ladder=False,
    polytomies=False,
    chains=2,
    draws=200,
    trees=3,
    scale=1.0,
):
    """Tip dates and outliers if `dated`, else calibrations. With no chains it is approximate."""
    rng = np.random.default_rng(seed)
    names = list(names or (f"sample_{tip}" for tip in range(tips)))
    tips = len(names)
    parent, age = random_time_tree(tips, rng, ladder=ladder, serial=dated, polytomies=polytomies)
    age *= scale
    size, origin = len(parent), 2020.25 if dated else None
    length = np.append(age[parent[:-1]] - age[:-1], 0.0)
    rate = np.append(rng.lognormal(np.log(1e-3), 0.3, size - 1), np.nan)
    internal = np.arange(size) >= tips
    spread = internal * np.minimum(age, 0.3 * age[-1]) * rng.uniform(0.1, 0.3, size)
    tree = Tree(names, parent, length)

    start, child = tree.children()
    places = [child[start[-2]], size - 2, size - 3, size - 4]
    places = [places[0], *(node for node in places[1:] if node >= 0 and parent[node] != size - 1)]
    on_branch = np.zeros(size)
    on_branch[places] = np.array([0.6, 0.25, 0.1, 0.05])[: len(places)]
    on_branch /= on_branch.sum()
    table = _records.NodeTable(
        age=age,
        age_lower=age - spread,
        age_upper=age + 1.3 * spread,
        ess=np.where(internal, rng.uniform(200, 900, size), np.nan),
        support=np.where(age > 0.6 * age[-1], rng.uniform(0.6, 1, size) ** internal, 1.0),
        rate=rate,
        distance=rate * length,
        root_on_branch=on_branch,
        root_in_polytomy=np.zeros(size),
    )
    centres = {"root_age": age[-1], "rate": 1e-3, "sigma": 0.3}
    parameters = {name: _estimate(centre, 0.04 * centre) for name, centre in centres.items()}
    if dated:
        parameters["root_date"] = _estimate(origin - age[-1], 0.04 * age[-1])
    signal, outliers = _signal(tree, table, origin) if dated else (None, [])
    return _records.Summary(
        tree=tree,
        nodes=table,
        origin=origin,
        time_unit="years" if dated else "calibration units",
        parameters=parameters,
        roots=[_root(tree, node, on_branch[node]) for node in places],
        chains=[_chain(centres, tips, draws, trees, rng) for _ in range(chains)],
        converged=chains > 0,
        approximate=chains == 0,
        seed=seed,
        settings={
            "likelihood": "counts" if dated else "distances",
            "clock": "gamma" if dated else "lognormal",
            "tree_prior": "skyline" if dated else "yule",
            "root": "sample",
            "sites": 29903 if dated else None,
            "chains": chains,
            "ess": 200,
            "quick": chains == 0,
        },
        notes=[f"Read {tips} tips, the first of them {names[0]}."],
        warnings=[f"The date of {outlier.name} disagrees with the clock." for outlier in outliers],
        calibrations=[] if dated else _calibrations(age, names, rng),
        outliers=outliers,
        signal=signal,
        moves=[_records.MoveReport("constant distance", 0.31), _records.MoveReport("pulley", 0.12)],
    )


def _estimate(mean, sd):
    return _records.Estimate(mean, sd, mean, mean - 2 * sd, mean + 2 * sd, 412.5, 1.003)


def _root(tree, node, probability):
    inside = [False] * tree.num_nodes
    inside[node] = True
    for other, parent in reversed(list(enumerate(tree.parent[:node].tolist()))):
        inside[other] = inside[parent]
    smaller = 2 * sum(inside[: tree.num_tips]) <= tree.num_tips
    side = [name for name, within in zip(tree.names, inside, strict=False) if within == smaller]
    return _records.Root(tuple(side[:1000]), len(side), probability)


def _chain(centres, tips, draws, trees, rng):
    columns = {name: rng.normal(centre, 0.04 * centre, draws) for name, centre in centres.items()}
    sampled = []
    for index in range(trees):
        parent, age = random_time_tree(tips, rng, serial=False)
        # The sampler numbers the nodes between the tips and the root in any order.
        new = np.r_[:tips, tips + rng.permutation(tips - 2), len(parent) - 1]
        old = np.argsort(new)
        parent = np.append(new[parent[old[:-1]]], -1).astype(np.int32)
        rate = np.append(rng.lognormal(-7, 0.3, len(parent) - 1), np.nan)
        sampled.append(_records.SampledTree(100 * index, parent, age[old], rate))
    columns = {"posterior": rng.normal(-500, 3, draws), **columns}
    return _records.ChainTrace(10 * np.arange(draws), columns, sampled)


def _signal(tree, table, origin):
    depth = [0.0] * tree.num_nodes
    for node in range(tree.root - 1, -1, -1):
        depth[node] = depth[tree.parent[node]] + table.distance[node]
    date, distance = origin - table.age[: tree.num_tips], np.array(depth[: tree.num_tips])
    slope, intercept = np.polyfit(date, distance, 1)
    outlier = _records.Outlier(tree.names[1], date[1] - 1.5, date[1], 5.2, "redate")
    date[1] = outlier.given
    verdict = "The tip dates carry a temporal signal."
    signal = _records.TemporalSignal(
        tree.names, date, distance, slope, intercept, 0.83, 0.001, True, verdict
    )
    return signal, [outlier]


def _calibrations(age, names, rng):
    root, other = float(age[-1]), float(age[-2])
    priors = {
        len(age) - 1: ("root", Prior("uniform", (0.8 * root, 1.2 * root))),
        len(age) - 2: (",".join(names[:2]), Prior("normal", (1.1 * other, 0.1 * other))),
    }
    return [
        _records.CalibrationFit(label, node, prior, False, age[node] * rng.normal(1, 0.04, 400))
        for node, (label, prior) in priors.items()
    ]

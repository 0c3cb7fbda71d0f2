"""Independent draws of five-tip trees, rates and clock parameters from a stated prior.

They share no code with the sampler. Rows are draws; tips come first and the root last.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

TIPS, NODES = 5, 9
NAMES = list("ABCDE")
NEWICK = "((A:0.1,B:0.12):0.05,C:0.16,(D:0.08,E:0.1):0.09);"
BIRTH_RATE, POP_SIZE = 8.0, 0.15
SIGMA, RATE = "gamma(5,0.1)", "lognormal(0,0.3)"
TIP_AGES = {"A": 0.0, "B": 0.05, "C": 0.0, "D": (0.02, 0.12), "E": 0.08}


@dataclass(frozen=True)
class Trees:
    parent: np.ndarray
    age: np.ndarray
    sigma: np.ndarray
    rate: np.ndarray
    relative: np.ndarray  # each branch's rate over the mean rate

    def __getitem__(self, rows):
        return Trees(*(values[rows] for values in vars(self).values()))

    @property
    def duration(self):
        return np.take_along_axis(self.age, self.parent[:, :-1], 1) - self.age[:, :-1]

    @property
    def distance(self):
        return self.rate[:, None] * self.relative * self.duration

    @property
    def clades(self):
        """Each node's tips, as bits."""
        bits, rows = np.zeros(self.parent.shape, int), np.arange(len(self.parent))
        for tip in range(TIPS):
            v = np.full(len(rows), tip)
            for _ in range(TIPS):
                bits[rows, v] |= 1 << tip
                v = np.where(v == NODES - 1, v, self.parent[rows, v])
        return bits

    def ancestor(self, tips):
        return np.where(self.clades & tips == tips, self.age, np.inf).argmin(axis=1)

    def ancestor_age(self, tips):
        return self.age[np.arange(len(self.age)), self.ancestor(tips)]

    def has_split(self, tips):
        return ((self.clades == tips) | (self.clades == 31 - tips)).any(axis=1)


def draw(count, rng, *, dated=False):
    """Yule trees or, if `dated`, coalescent trees with `TIP_AGES` and a calibration."""
    parent, age = (_dated if dated else _yule)(count, rng)
    sigma, rate = rng.gamma(5, 0.1, len(age)), rng.lognormal(0, 0.3, len(age))
    return with_rates(Trees(parent, age, sigma, rate, age), rng, "lognormal")


def with_rates(trees, rng, clock):
    size, spread = (len(trees.age), NODES - 1), trees.sigma[:, None]
    if clock == "gamma":
        return replace(trees, relative=rng.gamma(spread**-2, spread**2, size))
    if clock == "strict":
        return replace(trees, relative=np.ones(size))
    scores = rng.normal(size=size)
    if clock == "category":
        scores = stats.norm.ppf((rng.integers(NODES - 1, size=size) + 0.5) / (NODES - 1))
    return replace(trees, relative=np.exp(spread * scores - spread**2 / 2))


def _yule(count, rng):
    parent, age = np.full((count, NODES), -1), np.zeros((count, NODES))
    lineages, rows = np.tile(np.arange(TIPS), (count, 1)), np.arange(count)
    for v in range(TIPS, NODES):
        lineages = rng.permuted(lineages, axis=1)
        parent[rows, lineages[:, 0]] = parent[rows, lineages[:, 1]] = v
        age[:, v] = age[:, v - 1] + rng.exponential(1 / (lineages.shape[1] * BIRTH_RATE), count)
        lineages = np.column_stack([lineages[:, 2:], np.full(count, v)])
    return _shuffled(parent, age, rng)


def _dated(count, rng):
    parents, ages = [], []
    while len(ages) < count:
        age = [rng.uniform(*np.broadcast_to(TIP_AGES[name], 2)) for name in NAMES]
        parent, holds = [-1] * NODES, [{tip} for tip in range(TIPS)]
        later, lineages, now = sorted(range(TIPS), key=lambda tip: -age[tip]), [], 0.0
        while len(age) < NODES:
            pairs = len(lineages) * (len(lineages) - 1) / 2
            now += rng.exponential(POP_SIZE / pairs) if pairs else np.inf
            if later and age[later[-1]] < now:
                lineages.append(later.pop())
                now = age[lineages[-1]]
                continue
            a, b = (lineages.pop(rng.integers(len(lineages))) for _ in range(2))
            parent[a] = parent[b] = len(age)
            lineages.append(len(age))
            holds.append(holds[a] | holds[b])
            age.append(now)
        calibrated = next(t for t, tips in zip(age, holds, strict=True) if {0, 2} <= tips)
        if rng.exponential() > 0.5 * ((calibrated - 0.25) / 0.08) ** 2:
            parents.append(parent)
            ages.append(age)
    return _shuffled(np.array(parents), np.array(ages), rng)


def _shuffled(parent, age, rng):
    """A sampler's inner nodes are in no order."""
    old = np.tile(np.arange(NODES), (len(age), 1))
    old[:, TIPS:-1] = rng.permuted(old[:, TIPS:-1], axis=1)
    parent = np.take_along_axis(old.argsort(axis=1), np.take_along_axis(parent, old, 1), 1)
    parent[:, -1] = -1
    return parent, np.take_along_axis(age, old, 1)


def options(dated=False):
    """The same prior, as `fastdate.date` takes it."""
    if not dated:
        return {"sigma": SIGMA, "rate": RATE, "birth_rate": BIRTH_RATE}
    dates = {
        name: f"{2000 - age[1]}:{2000 - age[0]}" if isinstance(age, tuple) else 2000 - age
        for name, age in TIP_AGES.items()
    }
    return {
        "sigma": SIGMA,
        "rate": RATE,
        "pop_size": POP_SIZE,
        "dates": dates,
        "calibrate": "A,C=normal(1999.75,0.08)",
        "outliers": "keep",
    }

"""The species tree's distances, and each locus's rate and spread, fitted to all gene trees.

A path of locus l, whose edges' distances b sum to B, carries a count y with

    mean      m = sites_l * rate_l * B
    variance  m + m^2 * c,    c = spread_l^2 * sum(b^2) / B^2 + 2 * scatter^2 / (B * (B + scatter))

That is a Poisson count whose rate has gamma noise, integrated out: the negative binomial of shape
1 / c. The first term of c is the locus's own noise, independent from edge to edge. The second is
for genes that part at scattered depths, as under the coalescent; without that, `scatter` is 0.
Log rates are normal, and the mean rate over all sites is 1. Spreads and scatter are estimated
from squared residuals, so that they are right whatever the shape of the noise.

An inner path may be empty, for one of two reasons. It was short in this gene, and then it counts
as y = 0: to leave it out would lengthen every short edge. Or, with probability `lost`, the gene
tree is wrong there for a reason that has nothing to do with length, and then it says nothing.
Each empty path weighs as much as the first is probable, which is EM for a zero-inflated count.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.linalg import LinearOperator, cg, splu
from scipy.special import xlogy

from fastdate._likelihood.loci.paths import Paths
from fastdate._tree import Bools, Floats

_ROUNDS = 40
_FEWEST_ROUNDS, _SCREENED_ROUNDS = 4, 10  # in the latter, what is set aside may be taken back
_SETTLED = 0.02  # standard errors, for the longest step of a round
_PRIOR_COUNT = 0.05  # keeps distances off 0 and parts a sum evenly; the chain never sees it
_PRIOR_VARIANCE, _PRIOR_DEGREES = 0.1, 2.0  # of the noise, for when loci are too few to show it
_PRIOR_FOUND = 10  # inner paths that are taken not to be lost, before any is seen
_LEAST_VARIETY = 0.15  # among the loci's variances, relative to their mean
_LEAST_VARIANCE, _LEAST_LOST = 1e-6, 1e-4
_LONG_BRANCH = 30.0  # deviance; about one honest branch in a million has more
_FEWEST_TO_JUDGE = 5  # loci
_WILD = 4.0  # robust standard deviations from the other loci, and also:
_WILD_MISFIT, _WILD_RATE, _WILD_DISCORDANCE = 3.0, 20.0, 0.3  # two ratios and a difference


@dataclass(eq=False)
class LociFit:
    paths: Paths
    distances: Floats  # by edge
    # By locus.
    log_rate: Floats
    variance: Floats  # the spread, squared
    variance_error: Floats
    faults: dict[str, Bools]  # the reasons to leave a locus out
    # By path.
    long: Bools  # far too long to be believed, and left out
    weight: Floats  # 1, but for an empty or a long one
    typical_variance: float = 1.0
    rate_variance: float = 1.0  # of the log rates
    scatter: float = 0.0
    lost: float = _LEAST_LOST

    @property
    def kept(self) -> Bools:
        return ~np.any([*self.faults.values()], axis=0)

    @property
    def kept_weight(self) -> Floats:
        return self.weight * self.kept[self.paths.locus]

    @property
    def rate_error(self) -> Floats:
        """Of each log rate."""
        counts = Counts(self)
        information = self.paths.by_locus(self.weight * counts.mean * counts.worth)
        return (information + 1 / self.rate_variance) ** -0.5


class Counts:
    """The law of each path's count, where a fit now stands."""

    def __init__(self, fit: LociFit, variance: Floats | None = None) -> None:
        paths, variance = fit.paths, fit.variance if variance is None else variance
        self.length = paths.edges @ fit.distances
        self.exposure = (paths.sites * np.exp(fit.log_rate))[paths.locus]
        self.mean = self.exposure * self.length
        # c for each unit of the locus's variance, and of the scatter's square.
        self.by_variance = paths.edges @ fit.distances**2 / self.length**2
        self.by_scatter = 2 / (self.length * (self.length + fit.scatter))
        self.noise = variance[paths.locus] * self.by_variance + fit.scatter**2 * self.by_scatter
        self.worth = 1 / (1 + self.noise * self.mean)  # of a substitution, against Poisson's

    def chance_of_zero(self, mean: Floats) -> Floats:
        return np.exp(-np.log1p(self.noise * mean) / self.noise)

    def deviance(self, y: Floats) -> Floats:
        excess = np.log1p(self.noise * y) - np.log1p(self.noise * self.mean)
        return 2 * (xlogy(y, y / self.mean) - (y + 1 / self.noise) * excess)


def fit_loci(paths: Paths) -> LociFit:
    """Some gene tree has a substitution. Each round takes time linear in the paths' edges."""
    fit = _first_fit(paths)
    for turn in range(_ROUNDS):
        if turn < _SCREENED_ROUNDS:
            _screen(fit)
        _weigh_empty_paths(fit)
        if turn > 0:
            _update_variances(fit)
        step = max(_update_means(fit) for _ in range(2 if turn else 4))
        if step < _SETTLED and turn >= _FEWEST_ROUNDS:
            break
    return fit


def _first_fit(paths: Paths) -> LociFit:
    loci, edges = len(paths.sites), paths.edges
    size = edges.sum(axis=1)
    logs = paths.by_locus(np.log1p(paths.count / size)) + 0.5
    usual = np.expm1(logs / (paths.by_locus(paths.seen) + 1))  # a count that no outlier moves
    relative = np.minimum(paths.count / size / usual[paths.locus], 100.0)
    # Unseen paths start as zeros: from a long start, EM would take them all for lost.
    shares = (relative @ edges + 0.1) / (edges.sum(axis=0) + 0.1)
    speed = usual / paths.sites
    typical = np.median(speed)
    return LociFit(
        paths,
        distances=shares * typical,
        log_rate=np.log(speed / typical),
        variance=np.ones(loci),
        variance_error=np.ones(loci),
        faults={"few tips": paths.by_locus(paths.seen) == 0},
        long=np.zeros(len(size), bool),
        weight=paths.seen.astype(float),
        lost=max(np.sum(~paths.seen) / (paths.inner.sum() + _PRIOR_FOUND), _LEAST_LOST),
    )


def information(fit: LociFit, counts: Counts, each: Floats) -> tuple[csr_array, csr_array, Floats]:
    """Blocks for distances, log rates by distances, and log rates with their prior.

    `each` is what a path tells of its own length.
    """
    paths = fit.paths
    weighted = diags_array(each) @ paths.edges
    rows = np.arange(len(each))
    by_locus = csr_array((counts.length, (paths.locus, rows)), (len(paths.sites), len(each)))
    rates = paths.by_locus(each * counts.length**2) + 1 / fit.rate_variance
    return csr_array(paths.edges.T @ weighted), by_locus @ weighted, rates


def _update_means(fit: LociFit) -> float:
    """A step of Fisher scoring for distances and log rates. Gives its size in standard errors."""
    paths, b, counts, kept = fit.paths, fit.distances, Counts(fit), fit.kept
    centre = float(np.mean(fit.log_rate[kept]))
    residual = fit.weight * counts.worth * (paths.count - counts.mean)
    rate_score = paths.by_locus(residual) - (fit.log_rate - centre) / fit.rate_variance
    pull = _PRIOR_COUNT * b / b.mean()
    score = b * (residual * kept[paths.locus] / counts.length @ paths.edges) + _PRIOR_COUNT - pull
    each = fit.kept_weight * counts.worth * counts.exposure / counts.length
    own, across, rates = information(fit, counts, each)
    # Steps are relative. An edge that is on its way to 0 gets there in proportion.
    damping = np.maximum(_PRIOR_COUNT, pull) + np.maximum(-score, 0) / 2
    own = csc_array(own * b * b[:, None] + diags_array(damping))
    across = csr_array(across * b)
    step, _ = cg(
        LinearOperator(own.shape, lambda x: own @ x - (across @ x / rates) @ across),
        score - (rate_score / rates) @ across,
        rtol=1e-4,
        maxiter=50,
        M=LinearOperator(own.shape, splu(own).solve),
    )
    step = np.clip(step, -0.9, 9.0)
    errors = fit.rate_error
    rate_step = (rate_score - across @ step) * errors**2
    fit.log_rate = fit.log_rate + np.log1p(np.clip(rate_step, -0.9, 9.0))
    deviations = (fit.log_rate - np.mean(fit.log_rate[kept])) ** 2 + errors**2
    fit.rate_variance = float(deviations[kept].sum() + 1.0) / kept.sum()  # as if one more locus

    scale = np.average(np.exp(fit.log_rate[kept]), weights=paths.sites[kept])
    fit.distances, fit.log_rate = b * (1 + step) * scale, fit.log_rate - np.log(scale)
    fit.scatter *= scale
    return float(np.max(np.abs(fit.distances / b - 1) * np.sqrt(own.diagonal())))


def _weigh_empty_paths(fit: LociFit) -> None:
    paths, counts, empty = fit.paths, Counts(fit), fit.paths.empty
    # Under the coalescent an edge is missed with a probability of about exp(-length / scatter).
    short = counts.chance_of_zero(counts.mean)
    if fit.scatter > 0:
        short = np.maximum(short, np.exp(-counts.length / fit.scatter))
    kept = fit.kept[paths.locus]
    inner, chances = np.sum(paths.inner & kept) + _PRIOR_FOUND, short[empty & kept]
    unseen = float(np.sum(~paths.seen & kept))
    for _ in range(20):
        lost = float(np.sum(fit.lost / (fit.lost + (1 - fit.lost) * chances)))
        fit.lost = max(float(min(lost, unseen) / inner), _LEAST_LOST)
    short *= 1 - fit.lost
    fit.weight = np.where(empty, short / (short + fit.lost), ~fit.long)


def _update_variances(fit: LociFit) -> None:
    """Weighted regression of squared residuals on the two terms of c.

    A residual's square lacks the share that the fit has taken up, its leverage. The rest is `free`.
    """
    paths, counts, kept = fit.paths, Counts(fit), fit.kept
    precision = fit.weight * counts.worth * counts.mean  # of the count's logarithm
    each = precision * kept[paths.locus] / counts.length**2
    by_edge = fit.distances / np.maximum(each @ paths.edges, 1e-300)
    free = np.maximum(1 - each * (paths.edges @ by_edge) / counts.length, 0.0)
    free *= 1 - precision * fit.rate_error[paths.locus] ** 2
    weight = fit.weight * (free > 0.05)  # a count that is fitted exactly shows no noise
    total = counts.mean / counts.worth
    excess = (paths.count - counts.mean) ** 2 / total - free
    trust = weight / (2 + 6 * counts.noise + 1 / total)  # 1 / the variance of `excess`
    own, shared = (x * counts.mean**2 / total for x in (counts.by_variance, counts.by_scatter))
    score = paths.by_locus(trust * own * excess)
    known = paths.by_locus(trust * free * own**2) + 1e-12
    cross = paths.by_locus(trust * free * own * shared)

    # The scatter is held two standard errors low, so that noise alone leaves it at 0.
    left = (paths.by_locus(trust * free * shared**2) - cross**2 / known)[kept].sum()
    slope = (paths.by_locus(trust * shared * excess) - cross * score / known)[kept].sum()
    square = 0.0
    if left > 0 and kept.sum() >= _FEWEST_TO_JUDGE:
        square = max(fit.scatter**2 + slope / left - 2 / np.sqrt(left), 0.0)
    alone = fit.variance + (score - cross * (square - fit.scatter**2)) / known
    fit.scatter = float(np.sqrt(square))
    _shrink_variances(fit, alone, weight * free)


def _shrink_variances(fit: LociFit, alone: Floats, degrees: Floats) -> None:
    """Draw each locus's own estimate towards the common one, by its credibility (Bühlmann 1967).

    That is v / (v + 1 / known), with v the variance among the loci's true variances. `degrees` are
    each path's degrees of freedom.
    """
    paths, kept = fit.paths, fit.kept
    # What each locus would know at the common variance: its own estimate must not set its weight.
    usual = Counts(fit, np.full(len(kept), fit.typical_variance))
    total = usual.mean / usual.worth
    own = usual.by_variance * usual.mean**2 / total
    known = paths.by_locus(degrees * own**2 / (2 + 6 * usual.noise + 1 / total)) + 1e-12
    prior = _PRIOR_DEGREES / (2 * max(fit.typical_variance, _PRIOR_VARIANCE) ** 2)
    typical = (known[kept] @ alone[kept] + prior * _PRIOR_VARIANCE) / (known[kept].sum() + prior)
    error = (known[kept].sum() + prior) ** -0.5  # no noise is taken to be less than can be seen
    typical = max(typical, min(error, _PRIOR_VARIANCE), fit.typical_variance / 10, _LEAST_VARIANCE)
    variety = (known * (alone - typical) ** 2 - 1)[kept].sum() * error**2
    variety = max(variety, (_LEAST_VARIETY * typical) ** 2)
    credibility = np.where(kept, variety / (variety + 1 / known), known > 1e-9)
    fit.variance = np.maximum(typical + credibility * (alone - typical), typical / 10)
    fit.variance_error = np.sqrt(credibility / known + (known < 1e-9) * variety)
    fit.variance_error *= np.maximum(fit.variance / typical, 1.0)
    fit.typical_variance = float(typical)


def _screen(fit: LociFit) -> None:
    """Set aside the branches and the loci that are far out among the rest."""
    paths, usable = fit.paths, ~fit.faults["few tips"]
    if usable.sum() < _FEWEST_TO_JUDGE:
        return
    typical = float(np.median(fit.variance[usable]))
    # A long branch must not hide behind the spread that it gives to its own locus.
    counts = Counts(fit, np.minimum(fit.variance, 3 * typical))
    fit.long = (paths.count > counts.mean) & (counts.deviance(paths.count) > _LONG_BRANCH)

    judged = np.where(paths.empty, fit.weight, 1.0)
    number = paths.by_locus(judged) + 1
    deviance = Counts(fit, np.full(len(usable), typical)).deviance(paths.count)
    misfit = np.log((paths.by_locus(judged * np.minimum(deviance, _LONG_BRANCH)) + 1) / number)
    misfit = np.maximum(misfit, 0.0)  # a locus with hardly a substitution fits too well to compare
    resolved = paths.resolved + 1
    discordance = (paths.discordant + 0.5) / resolved

    def above(values: Floats, error: Floats, least: float) -> Bools:
        away = values - np.median(values[usable])
        usual = max(1.4826 * np.median(np.abs(away[usable])), np.median(error[usable]))
        spread = np.maximum(usual, error)
        return usable & (away > np.maximum(_WILD * spread, least))

    faults = {
        "discordant": above(discordance, 0.5 / np.sqrt(resolved), _WILD_DISCORDANCE),
        "noisy": above(misfit, np.sqrt(2 / number), np.log(_WILD_MISFIT)),
        "fast": above(fit.log_rate, fit.rate_error, np.log(_WILD_RATE)),
        "slow": above(-fit.log_rate, fit.rate_error, np.log(_WILD_RATE)),
    }
    if 2 * np.any([*faults.values()], axis=0).sum() < usable.sum():
        fit.faults |= faults

"""The known answers, recomputed: three taxa by direct quadrature, real trees on the grid."""

import numpy as np
import pytest
from scipy import stats

from tests.support.exact_cases import PRIMATES, RATITES, THREE_TAXA, tree_from_newick
from tests.support.grid import solve
from tests.support.grid_models import Lognormal, TreePrior, yule


class WithoutJacobian(Lognormal):
    """The density of the rate where that of the distance belongs."""

    def density(self, distance, duration):
        return super().density(distance, duration) * duration

    def split(self, distance, duration):
        rows, weights = super().split(distance, duration)
        return rows * duration, weights


def quadrature(case, jacobian):
    """The mean and sd of `case.measured`, by Gauss-Legendre over whatever is free."""
    points, weights = np.polynomial.legendre.leggauss(400 if len(case.free) == 1 else 100)
    unit = dict(zip(case.free, np.ix_(*[(points + 1) / 2] * len(case.free)), strict=True))
    mass = np.prod(np.broadcast_arrays(*np.ix_(*[weights] * len(case.free))), axis=0)
    above_a, above_b, above_c, above_d = case.distances
    node, root, split = case.node_age, case.root_age, above_c
    if "node_age" in unit:
        node = root * unit["node_age"]
    if "root_age" in unit:
        root = node + 40 * unit["root_age"] ** 2
        mass = mass * unit["root_age"]
    if "split" in unit:
        split = (above_c + above_d) * unit["split"]
    rates = stats.lognorm(case.sigma, scale=np.exp(-3))
    log_density = -(2 * node + root) / case.pop_size if case.pop_size else 0
    for distance, duration in [
        (above_a, node),
        (above_b, node),
        (split, root),
        (above_c + above_d - split, root - node),
    ]:
        log_density = log_density + rates.logpdf(distance / duration) - jacobian * np.log(duration)
    mass = mass * np.exp(log_density - log_density.max())
    mass /= mass.sum()
    value = {"node_age": node, "root_age": root, "split": split}[case.measured]
    mean = (mass * value).sum()
    return mean, np.sqrt((mass * (value - mean) ** 2).sum())


@pytest.mark.parametrize("case", THREE_TAXA, ids=lambda case: case.name)
def test_three_taxa_by_quadrature(case):
    rounding = 0.51 * 10.0**-case.decimals
    assert quadrature(case, True) == pytest.approx(case.correct, abs=rounding)
    assert quadrature(case, False) == pytest.approx(case.without_jacobian, abs=rounding)


def test_the_grid_agrees_with_quadrature_on_three_taxa():
    case = THREE_TAXA[-1]
    size = case.pop_size
    coalescent = TreePrior(node=lambda age: -2 * age / size, root=lambda age: -age / size)
    found = solve(tree_from_newick(case.newick), Lognormal(case.rate, case.sigma), coalescent, 10)
    assert found.root_age == pytest.approx(quadrature(case, True), rel=1e-4)
    assert list(found.roots.values()) == pytest.approx([1 / 3] * 3)


def solve_case(case, folder, law=Lognormal, oldest=1.0, **options):
    tree = tree_from_newick((folder / case.data / "tree.nwk").read_text())
    return solve(tree, law(1, case.sigma), yule(case.birth_rate), oldest, **options)


@pytest.mark.parametrize("case", RATITES, ids=lambda case: f"sigma {case.sigma}")
def test_ratites(case, shipped_data):
    found = solve_case(case, shipped_data, oldest=0.3 + case.sigma)
    assert found.root_age == pytest.approx(case.root_age, abs=0.6e-4)
    roots = {side: found.root_probability(side) for side in case.roots}
    assert roots == pytest.approx(case.roots, abs=0.6e-3)


def test_primates(shipped_data):
    found = solve_case(PRIMATES, shipped_data, oldest=0.75)
    assert found.root_age == pytest.approx(PRIMATES.root_age, abs=0.6e-4)
    likeliest = sorted(found.roots, key=found.roots.get)[-4:]
    roots = {len(side): found.roots[side] for side in likeliest}
    assert roots == pytest.approx(PRIMATES.roots, abs=0.6e-3)


@pytest.mark.parametrize("case", [*RATITES, PRIMATES], ids=lambda case: f"{case.data} {case.sigma}")
def test_leaving_out_the_jacobian_misses_the_known_root_age(case, shipped_data):
    found = solve_case(case, shipped_data, WithoutJacobian, oldest=0.4 + 2 * case.sigma, cells=150)
    assert found.root_age.mean - case.root_age[0] > 0.1 * case.root_age[1]

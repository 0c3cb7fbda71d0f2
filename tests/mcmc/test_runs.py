"""Whole runs: when they stop, what they claim, and what a seed fixes."""

import numpy as np
import pytest
from scipy import stats

import fastdate
from benchmarks import model_draws
from benchmarks.well_calibrated import QUANTITIES, p_values, run_replicate
from fastdate._errors import Remarks
from fastdate._mcmc.convergence import WATCHED
from fastdate._mcmc.diagnostics import hpd
from fastdate._mcmc.draws import nodes_between
from fastdate._mcmc.run import Goal
from fastdate._model.density import refresh
from fastdate._model.state import TAU
from fastdate._options import Options
from fastdate._progress import unwatched
from fastdate._run.execute import finish, start
from fastdate._run.prepare import prepare
from fastdate._simulate.simulation import simulate
from tests.support import grid
from tests.support.exact_cases import tree_from_newick
from tests.support.grid_models import Lognormal, yule
from tests.support.harness import TOLERANCE, bio_tree, sample, state_for, use_moves


def begin(tree, **options):
    job = prepare(tree, None, Options(**{"seed": 1} | options), Remarks())
    return job, start(job)


def rows(result):
    return [dict(row) for row in result.nodes]


def test_a_seed_gives_one_result_on_any_number_of_threads(shipped_data, tmp_path):
    folder = shipped_data / "rsv2"
    for name, seed, threads in (("a", 5, 1), ("b", 5, 3), ("c", 6, 3)):
        result = fastdate.date(
            folder / "tree.nwk", dates=folder / "dates.tsv", ess=40, seed=seed, threads=threads
        )
        result.write(tmp_path / name)
    one, three, other = ((tmp_path / name / "nodes.tsv").read_bytes() for name in "abc")
    assert one == three != other


def test_reruns_scatter_as_their_ess_claims(shipped_data):
    runs = [
        fastdate.date(shipped_data / "anolis/tree.nwk", ess=100, seed=seed) for seed in range(40)
    ]
    for name in ("root_age", "sigma"):
        estimates = [run.parameters[name] for run in runs]
        claimed = np.mean([e.sd**2 / e.ess for e in estimates])
        ratio = np.var([e.mean for e in estimates], ddof=1) / claimed
        low, high = stats.chi2(39).ppf([1e-4, 1 - 1e-4]) / 39
        assert low < ratio < high
        assert not low < ratio * 10 < high


def test_chains_stuck_on_different_roots_are_not_converged():
    tree = tree_from_newick("((A:0.3,B:0.31):0.02,(C:0.3,D:0.29):0.02,(E:0.3,F:0.3):0.02);")
    job, run = begin(tree, sigma=0.5, max_time=1)
    for chain in run.chains:
        use_moves(chain.state, {"descendants follow": 1, "small pulley": 1, "scale of time": 1})
    assert len({int(c.state.nodes[c.state.nodes["left"][-1]]["edge"]) for c in run.chains}) > 1
    summary = finish(job, run, unwatched)
    assert not summary.converged
    assert any("root position" in warning for warning in summary.warnings)


def test_ages_that_never_move_are_not_converged():
    job, run = begin(
        simulate("yule", 8, 1).tree, sigma=0.5, root="midpoint", chains=1, max_time=0.5
    )
    use_moves(run.chains[0].state, {"simple distance": 1, "small pulley": 1})
    assert not finish(job, run, unwatched).converged


def test_the_time_limit_ends_a_run_with_a_warning(shipped_data):
    result = fastdate.date(shipped_data / "primates/tree.nwk", ess=200_000, max_time=0.2, seed=1)
    assert not result.converged
    assert any("time limit" in warning for warning in result.warnings)


def test_the_store_of_draws_does_not_grow():
    job, run = begin(simulate("yule", 200, 1).tree, ess=20, chains=1)
    draws = run.draws
    draws.ages, draws.scalars = draws.ages[:, :80].copy(), draws.scalars[:, :80].copy()
    run.next_review, run.warming, draws.most_trees = 2000, False, 6
    run.goal = Goal(20, most_sweeps=2000)
    summary = finish(job, run, unwatched)
    (chain,) = summary.chains
    assert draws.ages.shape[1] == 80 and 3 <= len(chain.trees) <= 6
    assert chain.states[-1] >= 2000 and len(set(np.diff(chain.states))) == 1


def test_a_node_stands_for_the_common_ancestor_of_its_tips():
    newick = "((A:0.3,B:0.42):0.15,(C:0.21,D:0.33):0.24,E:0.6);"
    exact = grid.solve(tree_from_newick(newick), Lognormal(1, 0.5), yule(3), 3.0, nodes=True)
    result = fastdate.date(bio_tree(newick), rate=1, sigma=0.5, birth_rate=3, ess=4000, seed=1)
    by_name = {row.node: row for row in result.nodes}
    for clade in result.tree.get_nonterminals()[1:]:
        tips, row = frozenset(tip.name for tip in clade.get_terminals()), by_name[clade.name]
        support = exact.support[tips]
        assert (
            abs(row.support - support) < TOLERANCE * np.sqrt(support * (1 - support) / 2000) + 1e-3
        )
        # Where the tips are no clade, the root lies among them and is their ancestor.
        mean = support * exact.ages[tips].mean
        for side, probability in exact.roots.items():
            if side < tips or exact.tips - side < tips:
                rooted = grid.solve(
                    tree_from_newick(newick), Lognormal(1, 0.5), yule(3), 3.0, root=side
                )
                mean += probability * rooted.root_age.mean
        assert abs(row.age - mean) < TOLERANCE * (row.age_upper - row.age_lower) / 3.5 / np.sqrt(
            row.ess
        )


def test_the_nodes_between_two_roots():
    tree = tree_from_newick("(((A:1,B:1):1,C:1):1,(D:1,E:1):1,F:1);")
    ab, abc, de, top, size = 6, 7, 8, 9, 10
    assert nodes_between(tree, 0, 0) == []
    assert nodes_between(tree, 0, 1) == nodes_between(tree, 0, ab) == [ab]
    assert sorted(nodes_between(tree, 3, 0)) == [ab, abc, de, top]
    assert nodes_between(tree, abc, size + abc) == [abc]
    assert nodes_between(tree, size + abc, 0) == [ab]


def test_the_input_resolution_of_a_polytomy_does_not_matter():
    spellings = [
        "((A:0.1,B:0,C:0.2,D:0.05):0.15,E:0.25,F:0.1);",
        "((((A:0.1,B:0):0,C:0.2):1e-9,D:0.05):0.15,E:0.25,F:0.1);",
        "(((A:0.1,B:0):1e-6,(C:0.2,D:0.05):0):0.15,E:0.25,F:0.1);",
    ]
    first, *others = (rows(fastdate.date(bio_tree(text), sites=20, seed=3)) for text in spellings)
    assert all(repr(other) == repr(first) for other in others)
    assert len(first) <= 9


def test_no_default_depends_on_the_unit_of_time(shipped_data):
    def date(unit):
        prior = f"uniform({60 * unit},{90 * unit})"
        tree = shipped_data / "ratites/tree.nwk"
        return fastdate.date(tree, calibrate=f"root={prior}", ess=1500, seed=1).parameters

    small, large = date(1), date(1e6)
    for name, factor in (("root_age", 1e6), ("rate", 1e-6), ("sigma", 1), ("birth_rate", 1e-6)):
        a, b = small[name], large[name]
        error = np.hypot(a.sd / np.sqrt(a.ess), b.sd / factor / np.sqrt(b.ess))
        assert abs(a.mean - b.mean / factor) < TOLERANCE * error


def test_a_ladder_deeper_than_the_recursion_limit():
    job, run = begin(simulate("ladder", 3000, 1).tree, quick=True)
    summary = finish(job, run, unwatched)
    assert summary.tree.num_nodes == 5999 and np.all(summary.tree.length >= 0)


def test_a_ladder_s_root_travels():
    """Its likely roots are on long tips' branches, dozens of nodes apart."""
    job, run = begin(simulate("ladder", 400, 1).tree, clock="lognormal", chains=2, ess=50)
    run.goal = Goal(50, most_sweeps=4000)
    assert finish(job, run, unwatched).converged
    assert all(chain.move_counts()["swing of the root"][0] > 100 for chain in run.chains)


def test_quick_intervals_are_widened_up_to_the_stated_bounds():
    bounds = {"calibrate": ["root=uniform(99,101)"], "sigma": "uniform(0.39,0.41)"}
    job, run = begin(simulate("yule", 30, 1).tree, quick=True, **bounds)
    summary = finish(job, run, unwatched)
    root, sigma, rate = (summary.parameters[name] for name in ("root_age", "sigma", "rate"))
    assert 99 <= root.lower == summary.nodes.age_lower[-1] < root.upper <= 101
    assert 0.39 <= sigma.lower < sigma.upper <= 0.41
    lower, upper = hpd(run.draws.scalars[:, : run.draws.count, WATCHED["rate"]])
    assert rate.lower < lower and upper < rate.upper


def test_the_posterior_is_well_calibrated():
    outcomes = [run_replicate(seed, 20, ess=100, chains=2) for seed in range(50)]
    assert min(min(p_values(outcomes, name)) for name in QUANTITIES) > 1e-4
    misled = [run_replicate(seed, 20, ess=100, sigma="gamma(50,0.02)") for seed in range(12)]
    assert min(p_values(misled, "sigma")) < 1e-4


def test_the_skyline_dates_a_steady_population_s_root_without_bias():
    def errors(trees, **options):
        departures = []
        for seed in range(trees):
            truth = simulate("flu", 200, seed)
            dates = dict(zip(truth.tree.names, truth.dates.latest.tolist(), strict=True))
            given = {"dates": dates, "sites": truth.sites, "quick": True, "seed": seed}
            given["clock"] = "gamma"
            job, run = begin(truth.tree, **given, **options)
            root = finish(job, run, unwatched).parameters["root_age"]
            departures.append((truth.root_age - root.mean) / root.sd)
        return abs(np.mean(departures)) / stats.sem(departures)

    assert errors(150, tree_prior="skyline") < TOLERANCE < errors(100, tree_prior="yule")


@pytest.mark.parametrize(
    ("name", "sites", "earliest", "latest"),
    [("rsv2", 629, 1933, 1952), ("ebola", 19006, 2013.3, 2014.2)],
)
def test_real_outbreaks(real_data, name, sites, earliest, latest):
    folder = real_data / name
    result = fastdate.date(folder / "tree.nwk", dates=folder / "dates.tsv", sites=sites, seed=1)
    assert result.converged
    assert earliest < result.parameters["root_date"].median < latest


def test_missing_dates_leave_the_rate_of_an_outbreak_alone():
    """Under a flat prior on them, the rate fell a hundredfold and the chains never met."""
    truth = simulate("outbreak", 300, 1)
    dates = dict(zip(truth.tree.names, truth.dates.latest.tolist(), strict=True))
    known = {name: date for tip, (name, date) in enumerate(dates.items()) if tip % 3}
    rates = []
    for given in dates, known:
        job, run = begin(truth.tree, dates=given, sites=truth.sites)
        run.goal = Goal(100, most_sweeps=20_000)
        summary = finish(job, run)
        assert summary.converged
        rates.append(summary.parameters["rate"])
    assert rates[1].lower < rates[0].mean < rates[1].upper


def test_one_wrong_sequence_pushes_no_split_back_at_the_start():
    truth = simulate("outbreak", 300, 1)
    dates = dict(zip(truth.tree.names, truth.dates.latest.tolist(), strict=True))
    truth.tree.length[7] += 1000 / truth.sites
    options = {"dates": dates, "sites": truth.sites, "outliers": "keep"}
    state, problem = state_for(truth.tree, rate=0.001, **options)
    assert state.nodes["age"][-1] < 2 * problem.timeline.span


def test_tau_is_well_calibrated_where_the_mixed_clock_can_be_drawn_exactly(monkeypatch):
    """Its steps' variances follow the distances, which no simulation can. Here they are fixed."""
    variance = 0.15

    def inherit(plain, tops, tau, rng):
        steps = tau * np.sqrt(variance) * rng.standard_t(3, plain.num_nodes)
        steps[[tops[1], -1]] = 0
        factor = np.exp(plain.from_root(steps) - steps / 2)
        factor[tops] = factor[tops[0]]
        return plain.length * factor * np.mean(1 / np.delete(factor, [tops[1], -1]))

    def ranks(seed):
        drawn = model_draws.mixed(12, np.random.default_rng(seed))
        state, problem = state_for(drawn.tree, seed=seed, **model_draws.MODEL | drawn.options)
        edges = state.lineages[:-1]
        edges["variance"], edges["share"] = variance, 1 / len(edges)
        refresh(state)
        taus = sample(state, problem, 400).parameters[:, TAU]
        return np.mean(taus < drawn.truth["tau"]), np.mean(taus < drawn.truth["tau"] / 2)

    monkeypatch.setattr(model_draws, "_inherit", inherit)
    right, wrong = np.transpose([ranks(seed) for seed in range(200)])
    assert stats.kstest(right, "uniform").pvalue > 1e-4 > stats.kstest(wrong, "uniform").pvalue

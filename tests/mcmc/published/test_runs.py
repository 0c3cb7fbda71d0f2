"""What users meet: refusals, repeatable runs, the verdict and the summary."""

import copy
import itertools
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import fastdate
from fastdate._errors import Remarks
from fastdate._likelihood.edges import ordered_tree, unrooted_binary
from fastdate._likelihood.pruning import memory
from fastdate._likelihood.pruning.likelihood import Likelihood
from fastdate._mcmc.published.run import check_scheme
from fastdate._options import CHOICES, Options
from fastdate._read.trees.read import read_trees
from fastdate._run import sequences
from fastdate._run.checkpoint.archive import from_bytes, to_bytes
from fastdate._run.execute import start
from fastdate._run.prepare import prepare
from fastdate._simulate.sequences import simulate_alignment, write_fasta

NEWICK = "(((A:.05,B:.06):.01,(C:.07,D:0):.002):.03,(E:.1,(F:.04,G:.05):0):.02,(H:.1,I:.09):.03);"
DATES = {name: 2000.5 - i % 3 for i, name in enumerate("ABCDEFGH")} | {"I": "1998.5:2000.5"}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nine")
    tree, alignment = folder / "tree.nwk", folder / "alignment.fasta"
    tree.write_text(NEWICK)
    truth, rng = read_trees(tree, Remarks())[0], np.random.default_rng(0)
    write_fasta(simulate_alignment(truth, "K80{4}+G4{0.7}", 150, rng), alignment)
    return {"tree": tree, "alignment": alignment, "model": "K80+G4", "seed": 1}


def started(tree, **options):
    return start(prepare(read_trees(tree, Remarks())[0], None, Options(**options), Remarks()))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"moves": "nocons"}, "all change a distance"),
        ({"moves": "adapt", "rates": "category"}, "can't fit given branch lengths"),
        ({"moves": "cons", "rates": "category"}, "continuous rates"),
        ({"moves": "cons", "sites": 100}, "read as counts"),
        ({"moves": "cons", "clock": "strict"}, "has only one"),
        ({"moves": "cons", "clock": "gamma", "rates": "quantile"}, "lognormal clock"),
        ({"moves": "nocons", "kernel": "beta"}, "which --moves nocons lacks"),
        ({"moves": "cons", "alignment": __file__, "likelihood": "normal"}, "Use --likelihood full"),
        ({"moves": "cons", "quick": True}, "--quick has moves of its own"),
        ({"moves": "cons", "clock": "mixed"}, "can't be used with --moves cons"),
        ({"topology": "sample", "clock": "mixed"}, "can't be used with --topology sample"),
        ({"rates": "quantile"}, "belongs to the published schemes"),
        ({"kernel": "uniform"}, "belongs to the published schemes"),
        ({"topology": "sample"}, "needs the full likelihood"),
    ],
)
def test_refusals_give_the_reason(five_tips, options, words):
    with pytest.raises(fastdate.InputError, match=words):
        fastdate.date(five_tips, **options)


def test_the_memory_of_a_scheme_is_checked_before_the_fit(data, monkeypatch):
    # The default moves would just fit, and no fit can be made.
    monkeypatch.setattr(memory, "_PROGRAM", 0)
    monkeypatch.setattr(memory, "memory_present", lambda: 1.5e5)
    monkeypatch.setattr(sequences, "fit", None)
    with pytest.raises(TypeError, match="not callable"):
        started(**data, chains=1)
    with pytest.raises(fastdate.InputError, match="needs about"):
        started(**data, chains=1, topology="sample")


def accepted_schemes():
    for values in itertools.product(*map(CHOICES.get, ("moves", "rates", "kernel", "topology"))):
        scheme = dict(zip(("moves", "rates", "kernel", "topology"), values, strict=True))
        try:
            check_scheme(Options(alignment="x", **scheme), Remarks())
        except fastdate.InputError:
            continue
        if values[0] != "tuned" or values[3] == "sample":
            yield scheme


def from_scratch(chain):
    nodes, evolution = chain.state.nodes, chain.evolution
    tree = unrooted_binary(ordered_tree(evolution.skeleton.names, nodes["parent"], nodes["length"]))
    likelihood = Likelihood(evolution.patterns, evolution.model, tree)
    return likelihood.log_likelihood(tree.length[:-1], evolution.theta)


def test_every_scheme_keeps_its_likelihood_right(data):
    """Each meets another clock, tree prior and kind of evidence."""
    models = itertools.cycle(
        [
            {},
            {"dates": DATES, "rate": "lognormal(-4,1)"},
            {"calibrate": ["A,D=10", "root=uniform(12,30)"], "tree_prior": "coalescent"},
            {"calibrate": "root=20", "outgroup": "H,I", "tree_prior": "uniform"},
            {"dates": DATES, "tree_prior": "birth-death", "rate": 0.01, "sigma": 0.3},
        ]
    )
    clocks = itertools.cycle(["gamma", "additive", "brownian", "guindon"])
    schemes = [
        s | {"clock": next(clocks)} if s["rates"] == "real" else s for s in accepted_schemes()
    ]
    schemes += [
        {"topology": "sample", "clock": clock} for clock in ("lognormal", "gamma", "strict")
    ]
    for scheme, model in zip(schemes, models, strict=False):
        chain = started(chains=2, **data, **scheme, **model).chains[1]
        before = chain.state.nodes["age"].copy()
        chain.advance(3, 0.3)
        kept = chain.scheme.setup["log_likelihood"]
        assert kept == pytest.approx(from_scratch(chain), abs=1e-8), (scheme, model)
        assert np.isfinite(chain.state.model["log_density"]), (scheme, model)
        assert np.any(chain.state.nodes["age"] != before)


def test_constant_distance_operators_evaluate_no_likelihood(data):
    chain = started(moves="cons", **data).chains[0]
    chain.advance(12, 0.3)
    chain.advance(3, 0.0)
    chain.state.model["adaptation_rate"] = 0.1
    chain.operate(3000)
    rows = chain.scheme.operators
    cost = dict(zip(chain.names, rows["cost"] / rows["picks"], strict=True))
    assert max(cost[name] for name in ("constant distance", "small pulley", "big pulley")) <= 7
    message = chain.scheme.setup["message_cost"]
    assert message < cost["scale"] - 3 < 4 * message  # a path to the root, of 8 inner nodes


def test_quantiles_follow_the_piecewise_linear_inverse(five_tips):
    chain = started(five_tips, moves="cons", rates="quantile", sigma=0.8, seed=1).chains[0]
    law, knots = stats.lognorm(0.8, scale=np.exp(-0.32)), np.arange(1, 100) / 100
    tails = 0
    for _ in range(150):
        chain.advance(1, 0.1)
        nodes, quantiles = chain.state.nodes, chain.scheme.branches["value"][:-1]
        rates = nodes["length"][:-1] / (nodes["age"][nodes["parent"]] - nodes["age"])[:-1]
        in_tail = (quantiles < 0.01) | (quantiles > 0.99)
        expected = np.where(
            in_tail, law.ppf(quantiles), np.interp(quantiles, knots, law.ppf(knots))
        )
        assert rates == pytest.approx(expected, rel=1e-7)
        tails += in_tail.sum()
    assert tails


@pytest.mark.parametrize("scheme", [{"moves": "adapt"}, {"moves": "tuned"}], ids=str)
def test_a_stored_run_goes_on_as_it_would_have(data, scheme):
    unbroken = started(topology="sample", chains=2, **data, **scheme)
    for chain in unbroken.chains:
        chain.advance(30, 0.2)
    stored = from_bytes(to_bytes(unbroken))
    for run, threads in (unbroken, 1), (stored, 2):
        with ThreadPoolExecutor(threads) as pool:
            while run.warming:
                run.step(pool)
    for one, other in zip(unbroken.chains, stored.chains, strict=True):
        assert one.state.nodes.tolist() == other.state.nodes.tolist()
        assert one.scheme.operators.tolist() == other.scheme.operators.tolist()


def test_the_verdict_sees_clades_that_chains_dispute(five_tips):
    run = started(five_tips, topology="sample", prior_only=True, birth_rate=5, seed=1, chains=2)
    with ThreadPoolExecutor(1) as pool:
        while not run.finished:
            run.step(pool)
        assert run.converged
        # In one chain, A and B are always sisters. All the ages stay as they are.
        draws = run.draws = copy.deepcopy(run.draws)
        for parent in draws.parents[0, : draws.count]:
            sisters = next(
                list(pair)
                for pair in itertools.combinations(range(5), 2)
                if parent[pair[0]] == parent[pair[1]]
            )
            parent[:5] = parent[sisters + [tip for tip in range(5) if tip not in sisters]]
        verdict = run.judge(0, pool)
    assert verdict.least_agreed == "clade support"
    assert not verdict.meets(1)


def test_thinning_keeps_whole_trees_in_a_store_that_never_grows(five_tips):
    run = started(five_tips, topology="sample", prior_only=True, birth_rate=5, seed=1, chains=1)
    draws = run.draws
    for name in draws.BY_DRAW:
        setattr(draws, name, getattr(draws, name)[:, :50].copy())
    with ThreadPoolExecutor(1) as pool:
        while run.warming or draws.thinning < 4:
            run.step(pool)
    assert draws.parents.shape[1] == 50
    ages, parents = draws.pooled("node_ages", 0), draws.pooled("parents", 0)
    assert np.array_equal(ages[:, -1], draws.pooled("scalars", 0)[:, 1])
    assert np.all(np.take_along_axis(ages, parents[:, :-1], 1) > ages[:, :-1])


def test_the_summary_has_support_weights_and_dates(data, tmp_path):
    evidence = {"dates": DATES, "rate": 0.01, "calibrate": "E,F=uniform(1980,1996)"}
    result = fastdate.date(moves="adapt", topology="sample", ess=20, chains=2, **data, **evidence)
    result.write(tmp_path / "out")
    moves = json.loads((tmp_path / "out" / "summary.json").read_text())["moves"]
    weights = {move["name"]: move["weight"] for move in moves}
    assert weights["narrow exchange"] + weights["narrow exchange rate"] == pytest.approx(1)
    assert weights["constant distance (leaves)"] > weights["swap (leaves)"] > 0
    assert weights["uniform age"] is None
    rows = {row.node: row for row in result.nodes}
    assert 0 < min(row.support for row in rows.values()) < 0.9
    assert all(rows[row.parent].age >= row.age for row in rows.values() if row.parent)
    assert rows["B"].date == rows["B"].date_lower == 1999.5
    assert 1998.5 < rows["I"].date_lower < rows["I"].date_upper < 2000.5
    assert any("does not hold them together" in warning for warning in result.warnings)
    assert fastdate.load(tmp_path / "out").roots == result.roots


def test_a_default_run_imports_no_scheme(five_tips):
    code = (
        "import sys, fastdate; fastdate.date(sys.argv[1], seed=1, ess=10);"
        "print([name for name in sys.modules if '.published' in name])"
    )
    done = subprocess.run([sys.executable, "-c", code, five_tips], capture_output=True, text=True)
    assert done.stdout == "[]\n", done.stderr

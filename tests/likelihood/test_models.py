import numpy as np
import pytest
from scipy import stats

from fastdate._errors import InputError, Remarks
from fastdate._likelihood.models.model import Model
from fastdate._likelihood.models.parameters import fill_gamma_rates
from fastdate._likelihood.models.spelling import model_for, parse_site_model, stated_model
from fastdate._read.alignments.alignment import DNA, Alignment
from fastdate._simulate.sequences import simulate_alignment
from tests.support.pruning import gamma_rates, gtr, plain_log_likelihood, random_tree

SMALL = Alignment(list("abc"), np.array([[0, 0, 1, 2], [0, 0, 1, 3], [0, 14, 4, 3]], np.uint8), DNA)


@pytest.mark.parametrize("count", [1, 2, 4, 32])
def test_gamma_rates_match_scipy(count):
    for shape in np.geomspace(0.01, 1000, 30):
        fill_gamma_rates(shape, rates := np.empty(count))
        assert rates == pytest.approx(gamma_rates(shape, count), rel=1e-8, abs=1e-12)


def partitioned(*texts):
    return Model(
        [parse_site_model(text) for text in texts],
        list("abc"[: len(texts)]),
        [5, 1, 2][: len(texts)],
    )


@pytest.mark.parametrize(
    "texts", [("K80+I",), ("JC+R3",), ("F81",), ("JC+G",), ("JC", "JC", "JC"), ("SYM",)]
)
def test_draws_follow_the_normalised_prior(texts):
    """Under the prior, the mean of q / prior is 1 for any narrower density q."""
    model, rng = partitioned(*texts), np.random.default_rng(1)
    draws = np.array([model.draw(rng) for _ in range(4000)])
    narrow = stats.multivariate_normal(draws.mean(axis=0), np.cov(draws.T) * 0.6)
    ratios = np.exp(narrow.logpdf(draws) - [model.log_prior(theta) for theta in draws])
    error = ratios.std() / len(ratios) ** 0.5
    assert abs(ratios.mean() - 1) < 4 * error < 0.1


def test_the_priors_derivatives():
    model = partitioned("GTR+I+G", "JC+R4", "HKY+G")
    theta, nudges = model.draw(np.random.default_rng(2)), 1e-5 * np.eye(model.size)
    first, second = model.expansion(theta)
    for nudge, slope, row in zip(nudges, first, second, strict=True):
        ahead, behind = theta + nudge, theta - nudge
        assert (model.log_prior(ahead) - model.log_prior(behind)) / 2e-5 == pytest.approx(
            slope, abs=1e-6
        )
        assert (model.expansion(ahead)[0] - model.expansion(behind)[0]) / 2e-5 == pytest.approx(
            row, abs=1e-6
        )


@pytest.mark.parametrize("text", ["GTR+I+G", "TVM+I+R10"])
def test_every_theta_gives_a_process(text):
    model, rng = stated_model(text), np.random.default_rng(3)
    for _ in range(100):
        process = model.parts[0].process(rng.normal(0, 1000, model.size) * rng.random() ** 4)
        assert all(np.isfinite(value).all() for value in process)


def test_how_frequencies_are_chosen():
    def part(text):
        return model_for(SMALL, text, Remarks()).parts[0]

    assert part(None).text == "HKY+FO+G4"
    assert [part(text).size for text in ("HKY", "HKY+FO", "HKY+F", "K80", "HKY{2}+FQ")] == [
        4,
        4,
        1,
        1,
        0,
    ]
    counted = parse_site_model(part("F81+F").text).process(np.empty(0)).frequencies
    assert counted == pytest.approx([0.5, 0.2, 0.1, 0.2])


@pytest.mark.parametrize(
    "text",
    ["+", "HKY+", "XYZ", "HKY{1,2}", "HKY{-1}", "HKY{nan}", "JC{1}", "JC+R1", "JC+G1", "JC+G+G4"]
    + ["JC+I{1}", "JC+G{0}", "HKY+F{.5,.5,.5,.5}", "HKY{4", "HKY{}", "LG", "GTR{1,1,1,1,1,0}"],
)
def test_a_bad_model_is_refused_by_name(text):
    with pytest.raises(InputError) as caught:
        model_for(SMALL, text, Remarks())
    assert text in str(caught.value)


def test_simulated_patterns_have_their_likelihoods():
    rng = np.random.default_rng(4)
    tree = random_tree(3, rng, 0.5)
    codes = simulate_alignment(tree, "HKY{3}+F{.4,.1,.2,.3}+I{.2}+G4{.5}", 100_000, rng).codes
    counts = np.bincount(np.array([16, 4, 1]) @ codes, minlength=64)

    def p_value(kappa):
        plain = gtr(1, kappa, 1, 1, kappa), [0.4, 0.1, 0.2, 0.3], gamma_rates(0.5, 4), 0.2
        columns = [np.eye(4)[list(states)][:, None] for states in np.ndindex(4, 4, 4)]
        expected = np.exp([plain_log_likelihood(tree, column, *plain) for column in columns])
        return stats.chisquare(counts, expected * counts.sum()).pvalue

    assert p_value(3) > 1e-3 > 1e-6 > p_value(3.5)

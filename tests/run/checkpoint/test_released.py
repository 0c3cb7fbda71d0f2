"""What the first release stored goes on under the model that it began with.

`version1/made_with.py` shows how each folder was made, and what `answers.json` holds.
"""

import dataclasses
import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest

import fastdate
from fastdate._model.density import refresh
from fastdate._options import Options
from fastdate._progress import unwatched
from fastdate._run.checkpoint.archive import from_bytes, load, to_bytes
from fastdate._run.run import resume
from tests.support.commands import summary, table

RELEASED = Path(__file__).parent / "version1"
ANSWERS = json.loads((RELEASED / "answers.json").read_text())
FOSSILS = ["a,b=B(8,12)", "d,e=lognormal(2,0.3,offset=4)", "root=uniform(30,60)"]


def copy_of(name, tmp_path):
    return shutil.copytree(RELEASED / name, tmp_path / name)


def assert_same_model(settings, name):
    expected = ANSWERS[name]["settings"]
    assert {key: settings[key] for key in expected} == expected


def worst_error(result, name):
    """Of the shares of draws below the release's quartiles, in Monte Carlo errors."""
    errors, shares = [], np.array([0.25, 0.5, 0.75])
    for parameter, quartiles in ANSWERS[name]["quartiles"].items():
        draws = np.concatenate([chain.columns[parameter] for chain in result.chains])
        found = (draws[:, None] < quartiles).mean(axis=0)
        # The bulk's ESS can be above a quantile's, but no share is known better than by its draws.
        ess = min(result.parameters[parameter].ess, len(draws))
        sd = np.sqrt(shares * (1 - shares) * (1 / ess + 1 / ANSWERS[name]["ess"]))
        errors.append(np.max(np.abs(found - shares) / sd))
    return max(errors)


@pytest.mark.parametrize("name", [name for name in ANSWERS if "densities" in ANSWERS[name]])
def test_a_stored_chain_has_the_density_that_it_had(name):
    (_, run), _ = load(RELEASED / name / "checkpoint.npz")
    assert not run.finished and run.warming == (name == "warming")
    for chain, density in zip(run.chains, ANSWERS[name]["densities"], strict=True):
        chain.state.model["log_density"] = math.nan
        refresh(chain.state)
        assert chain.state.model["log_density"] == pytest.approx(density, abs=1e-6)


@pytest.mark.parametrize("name", ANSWERS)
def test_a_stored_run_reaches_the_answer_of_its_release(tmp_path, name):
    folder = copy_of(name, tmp_path)
    result = resume(folder, {"ess": 200}, None, unwatched).summary
    assert result.converged and fastdate.load(folder).converged
    assert_same_model(result.settings, name)
    assert worst_error(result, name) < 4.5
    if name == "skyline":  # the same data under another model must fail
        assert worst_error(result, "coalescent") > 4.5
    assert load(folder / "checkpoint.npz")[0][1].finished


def test_a_stored_batch_keeps_its_first_tree_and_its_model(tmp_path):
    folder = copy_of("batch", tmp_path)
    before = (folder / "trees" / "genes-1" / "nodes.tsv").read_bytes()
    seeds = [row["seed"] for row in table(folder).values()]
    assert [row["status"] for row in table(folder).values()] == ["converged", "pending", "pending"]
    for _ in range(2):  # the second reads the request as the first stored it
        resume(folder, {}, None, unwatched)
        assert [(row["status"], row["seed"]) for row in table(folder).values()] == [
            ("converged", seed) for seed in seeds
        ]
        assert (folder / "trees" / "genes-1" / "nodes.tsv").read_bytes() == before
        assert_same_model(summary(folder / "trees" / "genes-3")["settings"], "request-fossils")
        shutil.rmtree(folder / "trees" / "genes-3")


def test_a_stored_request_to_pool_is_pooled(tmp_path):
    result = resume(copy_of("pool", tmp_path), {}, None, unwatched).summary
    assert result.converged and result.settings["pool"] == 3
    assert_same_model(result.settings, "request-fossils")


def test_only_a_released_request_has_the_released_defaults():
    stored = load(RELEASED / "request-fossils" / "request.npz")[0].options
    assert from_bytes(to_bytes(dataclasses.replace(stored, ess=5))).defaults_version == 1
    assert from_bytes(to_bytes(Options())).defaults_version == 2


def test_a_saved_fit_gives_the_answer_of_its_release():
    released = {"clock": "lognormal", "root": "sample", "sampled_fraction": 1}
    options = {"hessian": RELEASED / "dna.fit", "calibrate": FOSSILS, "seed": 1, "chains": 2}
    result = fastdate.date(RELEASED / "species.nwk", **options, **released)
    assert result.settings["likelihood"] == "normal"
    assert worst_error(result._summary, "request-fit") < 4.5

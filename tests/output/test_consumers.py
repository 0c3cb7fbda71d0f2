"""The files, opened by the programs that they are written for."""

import importlib.util
import json
import os
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import dendropy
import pytest
from Bio import Phylo

from fastdate._output.formats.nodes import name_notes, without
from fastdate._result import Result
from tests.support.summaries import AWKWARD_NAMES, made_up_summary


def run(program, *arguments, folder):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    environment = {**os.environ, "LC_ALL": "C.UTF-8"}
    return subprocess.run(
        [program, *arguments],
        cwd=folder,
        env=environment,
        capture_output=True,
        encoding="utf-8",
        check=True,
        timeout=120,
    ).stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("awkward")
    Result(made_up_summary(names=AWKWARD_NAMES, polytomies=True)).write(path)
    return path


def test_ape_reads_the_trees(tmp_path):
    # ape drops quotes, commas and brackets from names, whatever their spelling.
    names = [name for name in AWKWARD_NAMES if ";" not in name]
    summary = made_up_summary(names=names, polytomies=True)
    Result(summary).write(tmp_path)
    script = """
        library(ape)
        sampled <- read.nexus("chain1.trees")
        for (tree in list(read.nexus("tree.nexus"), read.tree("tree.nwk"), sampled[[3]]))
            cat(Ntip(tree), format(max(node.depth.edgelength(tree)), digits = 10), "\n")
        cat(read.nexus("tree.nexus")$tip.label, sep = "\n")
    """
    (tmp_path / "read.R").write_text(script)
    lines = run("Rscript", "read.R", folder=tmp_path).splitlines()
    heights = [summary.nodes.age[-1]] * 2 + [summary.chains[0].trees[2].age[-1]]
    for line, height in zip(lines[:3], heights, strict=True):
        assert [*map(float, line.split())] == pytest.approx([len(names), height])
    for name, read in zip(names, lines[3:], strict=True):
        assert read == name or set(name) & set("'\",[")


def test_figtree_draws_every_name(folder, tmp_path):
    run("figtree", "-graphic", "SVG", folder / "tree.nexus", "drawn.svg", folder=tmp_path)
    drawn = ElementTree.parse(tmp_path / "drawn.svg").findall(".//{*}text")
    assert set(AWKWARD_NAMES) <= {text.text for text in drawn}


def test_treeannotator_summarises_a_chain(folder, tmp_path):
    shutil.copy(folder / "chain1.trees", tmp_path)
    run("treeannotator2", "-burnin", "0", "chain1.trees", "mcc.tree", folder=tmp_path)
    tree = dendropy.Tree.get(path=tmp_path / "mcc.tree", schema="nexus", preserve_underscores=True)
    leaves = tree.leaf_nodes()
    assert {leaf.taxon.label for leaf in leaves} == set(without(",", AWKWARD_NAMES))
    assert all(0 < float(leaf.annotations.get_value("rate")) < 0.01 for leaf in leaves)


def test_biopython_reads_the_trees(folder, tmp_path):
    tips = Phylo.read(folder / "tree.nwk", "newick").get_terminals()
    # Biopython drops an apostrophe that begins a name.
    assert {tip.name for tip in tips} == {name.lstrip("'") for name in AWKWARD_NAMES}
    summary = made_up_summary()
    Result(summary).write(tmp_path)
    tree = Phylo.read(tmp_path / "tree.nexus", "nexus")
    assert tree.distance("sample_0") == pytest.approx(summary.nodes.age[-1])


def test_every_changed_or_misread_name_is_mentioned():
    assert name_notes(["a b", "d'Ivoire", "x[1]", "a-b"], chains=True) == []
    assert name_notes(["a,b"], chains=False) == []
    for name, word in [("a,b", "commas"), ("=a", "formulas"), ("a;", "ape"), ("a[", "ape")]:
        (note,) = name_notes(["x", name], chains=True)
        assert word in note
    assert without(",", ["a,b", "a_b", "a,b,"]) == ["a_b_", "a_b", "a_b__"]


def augur_validator(name):
    """A validator for one of the schemas that the nextstrain-augur package carries."""
    spec = importlib.util.find_spec("augur")
    if spec is None:
        pytest.skip("nextstrain-augur is not installed")
    import jsonschema
    from referencing import Registry, Resource
    from referencing.jsonschema import DRAFT6

    paths = (Path(spec.origin).parent / "data").glob("schema-*.json")
    schemas = {path.name: json.loads(path.read_bytes()) for path in paths}
    registry = Registry().with_resources(
        (schema["$id"], Resource(schema, DRAFT6)) for schema in schemas.values() if "$id" in schema
    )
    return jsonschema.Draft6Validator(schemas[name], registry=registry)


@pytest.mark.parametrize("options", [{}, {"dated": False}, {"chains": 0}])
def test_auspice_json_follows_the_schema(tmp_path, options):
    validator = augur_validator("schema-export-v2.json")
    Result(made_up_summary(names=AWKWARD_NAMES, polytomies=True, **options)).write(tmp_path)
    content = json.loads((tmp_path / "auspice.json").read_text())
    validator.validate(content)
    content["meta"]["display_defaults"]["distance_measure"] = "height"
    assert not validator.is_valid(content)


@pytest.mark.parametrize("dated", [True, False])
def test_nextstrain_files_hold_the_same_tree_as_the_table(tmp_path, dated):
    names = [*AWKWARD_NAMES, "Homo_sapiens"]
    result = Result(made_up_summary(names=names, polytomies=True, dated=dated))
    result.write(tmp_path)
    auspice, data = (
        json.loads((tmp_path / name).read_text(), parse_constant=pytest.fail)
        for name in ("auspice.json", "node_data.json")
    )
    rows, shown = {row.node: row for row in result.nodes}, {}
    waiting = [(auspice["tree"], None, 0.0)]
    while waiting:
        node, parent, divergence = waiting.pop()
        attributes = node["node_attrs"]
        name = attributes.get("original_name", {"value": node["name"]})["value"]
        row, entry, shown[node["name"]] = rows[name], data["nodes"][name], name
        assert row.parent == parent
        duration = rows[parent].age - row.age if parent else 0.0
        assert entry["clock_length"] == pytest.approx(1e-3 * duration)
        assert entry["branch_length"] == entry["mutation_length"]
        assert entry["branch_length"] == pytest.approx((row.rate or 0) * duration)
        step = entry["mutation_length"] if dated else duration
        assert attributes["div"] == pytest.approx(divergence + step)
        if dated:
            date = attributes["num_date"]
            assert [date["value"], *date["confidence"]] == pytest.approx(
                [row.date, row.date_lower, row.date_upper], abs=1e-7
            )
            assert date == {"value": entry["numdate"], "confidence": entry["num_date_confidence"]}
            assert (entry["date"], entry["date_inferred"]) == (row.calendar_date, name not in names)
        else:
            assert attributes["age"]["value"] == entry["age"] == pytest.approx(row.age)
        waiting += [(child, name, attributes["div"]) for child in node.get("children", [])]
    assert set(shown.values()) == set(rows) == set(data["nodes"])
    assert " " not in "".join(shown)

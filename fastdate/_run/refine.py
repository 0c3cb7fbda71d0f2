"""The work of `augur refine`: root a tree, date it, name its nodes, and write augur's two files."""

import csv
import dataclasses
import datetime
import io
import itertools
import json
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._options import Options
from fastdate._output.disk import replacing
from fastdate._output.files import write_result
from fastdate._output.formats import nextstrain, trees
from fastdate._output.formats.nodes import Nodes, internal_names
from fastdate._output.summary.names import carried_names, carry_names, labels_on
from fastdate._problem.rooting import midpoint
from fastdate._problem.signal import temporal_signal
from fastdate._progress import RunObserver
from fastdate._read.dates.read import read_dates
from fastdate._read.names import find_tips, listing
from fastdate._read.text import read_start, read_text
from fastdate._read.trees.read import read_one_tree
from fastdate._records import Summary
from fastdate._run.folder import claim
from fastdate._run.run import date_trees
from fastdate._tree import (
    Tree,
    common_ancestors,
    drop_tips,
    hang_from,
    in_tree_order,
    split_off,
    tips_below,
    unroot,
)
from fastdate._version import __version__

NodeData = dict[str, Any]

_BY_THE_CLOCK = ("best", "least-squares", "min_dev", "oldest")  # augur's ways to find a root
_FOR_DATING = ("metadata", "coalescent", "clock_rate", "clock_filter_iqd", "date_confidence", "out")


@dataclass(frozen=True, kw_only=True)
class Refinement:
    """The options, under augur's names."""

    tree: str
    alignment: str | None = None
    metadata: str | None = None
    metadata_id_columns: Sequence[str] = ("id", "strain", "name")
    metadata_delimiters: Sequence[str] = ("\t", ",")
    date_format: str = "%Y-%m-%d"
    year_bounds: Sequence[int] = ()
    output_tree: str | None = None
    output_node_data: str | None = None
    timetree: bool = False
    root: Sequence[str] = ("best",)
    keep_root: bool = False
    remove_outgroup: bool = False
    coalescent: str | None = None
    gen_per_year: float = 50.0
    clock_rate: float | None = None
    clock_std_dev: float | None = None
    clock_filter_iqd: float | None = None
    keep_ids: str | None = None
    date_confidence: bool = False
    divergence_units: str = "mutations-per-site"
    seed: int | None = None
    outliers: str = "redate"
    threads: int | None = None
    max_time: str = "1h"
    out: str | None = None
    force: bool = False

    @property
    def samples_root(self) -> bool:
        return not self.keep_root and len(self.root) == 1 and self.root[0] in _BY_THE_CLOCK

    @property
    def counts_mutations(self) -> bool:
        return self.divergence_units == "mutations"


def refine_tree(
    wanted: Refinement, remarks: Remarks, observer: RunObserver
) -> tuple[Summary | None, dict[str, Path]]:
    """The result, if the tree was dated, and the files written, by what they hold."""
    stem = os.path.splitext(wanted.alignment or wanted.tree)[0]
    tree_path = Path(wanted.output_tree or f"{stem}_tt.nwk")
    data_path = Path(wanted.output_node_data or f"{stem}.node_data.json")
    for path in (tree_path, data_path):
        if not path.parent.is_dir():
            raise InputError(f"Can't write {path}: there is no folder {path.parent}.")

    given = read_one_tree(wanted.tree, remarks)
    sites = _count_sites(wanted) if wanted.timetree or wanted.counts_mutations else 0
    tree = _rooted(given, wanted, remarks)
    summary = None
    if wanted.timetree:
        summary = _dated(tree, given, sites, wanted, remarks, observer)
        tree, (names, newick, data) = summary.tree, _time_tree(Nodes(summary), wanted)
    else:
        if idle := [f"--{name.replace('_', '-')}" for name in _FOR_DATING if getattr(wanted, name)]:
            remarks.note(f"Without --timetree nothing is dated. Not used: {', '.join(idle)}.")
        observer.tell(remarks)
        names, newick, data = _named_tree(tree, given)

    for node, label in labels_on(tree, given).items():
        if re.fullmatch(r"\d+\.?\d*", label):
            data["nodes"][names[node]]["confidence"] = float(label)
    if wanted.counts_mutations:
        _as_mutations([data["nodes"][name] for name in names], tree, sites)
    data |= {"alignment": wanted.alignment, "input_tree": wanted.tree}
    _write(tree_path, newick)
    _write(data_path, [json.dumps(data), "\n"])
    return summary, {"Tree": tree_path, "Node data": data_path}


def _count_sites(wanted: Refinement) -> int:
    """From the first two sequences, however many follow."""
    if (path := wanted.alignment) is None:
        option = "--timetree" if wanted.timetree else "--divergence-units mutations"
        raise InputError(f"{option} needs --alignment, which gives the number of sites.")
    size, shorter, text = 2**16, "", read_start(path, 2**16)
    while text.lstrip().startswith(">") and text.count(">") < 3 and text != shorter:
        size *= 8
        shorter, text = text, read_start(path, size)
    if text.startswith("##fileformat=VCF"):
        raise InputError(
            f"{path} is a VCF file, and a tree built from one leaves out most sites. Build the "
            "tree from a FASTA alignment, or use `fastdate date` with --sites."
        )
    before, *records = ("\n" + text).split("\n>")
    if before.strip() or not records:
        raise InputError(f"{path} is not a FASTA alignment.")
    lengths = {len("".join(each.partition("\n")[2].split())) for each in records[:2]}
    if len(lengths) > 1 or 0 in lengths:
        raise InputError(
            f"The sequences in {path} are not aligned: they have {min(lengths):,} to "
            f"{max(lengths):,} sites."
        )
    return lengths.pop()


def _rooted(given: Tree, wanted: Refinement, remarks: Remarks) -> Tree:
    """With no labels, and the root that is to be kept, if one is."""
    tree = dataclasses.replace(given, labels={})
    by_tips = not (wanted.keep_root or wanted.samples_root or list(wanted.root) == ["mid_point"])
    if wanted.remove_outgroup and not wanted.keep_root and not (by_tips and len(wanted.root) == 1):
        raise InputError("--remove-outgroup needs --root with the name of one tip.")
    if wanted.keep_root:
        return tree
    if wanted.samples_root:
        if wanted.timetree and wanted.root[0] != "best":
            remarks.note(f"--root {wanted.root[0]} is taken as best: the root is sampled.")
        elif not wanted.timetree:
            remarks.note("The root stays. Without --timetree, only tips or mid_point can move it.")
        return tree
    unrooted = unroot(tree)[0]
    if not by_tips:
        return _with_root_on(unrooted, *midpoint(unrooted))

    tips = _outgroup(given, wanted.root, remarks)
    unrooted, edge = split_off(unrooted, tips)
    if edge < 0:
        raise InputError(f"--root: no branch separates {listing(wanted.root)} from the other tips.")
    tree = _with_root_on(unrooted, edge, unrooted.length[edge] / 2)
    return drop_tips(tree, tips)[0] if wanted.remove_outgroup else tree


def _outgroup(tree: Tree, names: Sequence[str], remarks: Remarks) -> tuple[int, ...]:
    """The clade that the names span in the input or, if that is the whole tree, those tips."""
    order, start, end = tips_below(tree)
    inner = {label: node for node, label in tree.labels.items() if label not in tree.names}
    tips = [tip for n in names if n in inner for tip in order[start[inner[n]] : end[inner[n]]]]
    if rest := [name for name in names if name not in inner]:
        tips += find_tips(rest, tree, "--root", remarks)
    (node,) = common_ancestors([tips], tree.parent, range(tree.num_tips, tree.num_nodes))
    return tuple(tips if node == tree.root else order[start[node] : end[node]])


def _with_root_on(tree: Tree, edge: int, above: float) -> Tree:
    """The root is `above` the edge's lower node."""
    parent, edges = hang_from(tree, edge, on_edge=True)
    length = np.append(tree.length[edges[:-1]], 0.0)
    length[[edge, tree.parent[edge]]] = above, tree.length[edge] - above
    source, parent = in_tree_order(parent, tree.num_tips)
    return Tree(tree.names, parent, length[source])


def _dated(
    tree: Tree, given: Tree, sites: int, wanted: Refinement, remarks: Remarks, observer: RunObserver
) -> Summary:
    written = _read_metadata(wanted, set(tree.names), remarks)
    dates = {name: _standard_date(text, wanted) for name, text in written.items()}
    if wanted.clock_filter_iqd:
        tree = _clock_filter(tree, dates, sites, wanted, remarks)
    options = Options(
        dates={name: dates[name] for name in tree.names if name in dates},
        sites=sites,
        root="sample" if wanted.samples_root else "keep",
        top_is_root=True,
        seed=wanted.seed,
        outliers=wanted.outliers,
        threads=wanted.threads,
        max_time=wanted.max_time,
        **_priors(wanted, remarks),
    )
    if wanted.date_confidence:
        remarks.note("The intervals hold 95% of the posterior, where augur's hold 90%.")
    inputs = [path for path in (wanted.tree, wanted.alignment, wanted.metadata) if path]
    with claim(wanted.out, wanted.force, inputs=inputs) if wanted.out else nullcontext() as folder:
        observer.tell(remarks)
        summary = date_trees([tree], options, observer, one_result=True).summary
        assert summary is not None
        summary = dataclasses.replace(
            carry_names(summary, given),
            raw_dates=written,
            notes=remarks.notes + summary.notes,
            warnings=remarks.warnings + summary.warnings,
            settings=summary.settings | {"tree": wanted.tree, "dates": wanted.metadata},
        )
        if folder is not None:
            write_result(summary, folder)
    return summary


def _read_metadata(wanted: Refinement, tips: set[str], remarks: Remarks) -> dict[str, str]:
    """Each tip's date as it is written. As in augur, columns and tips go by their exact names."""
    if (path := wanted.metadata) is None:
        raise InputError("--timetree needs --metadata, with the tips' dates.")
    text = read_text(path, remarks)
    marks = [mark.replace("\\t", "\t") for mark in wanted.metadata_delimiters]
    if not (marks := [mark for mark in marks if len(mark) == 1 and mark in text.split("\n", 1)[0]]):
        raise InputError(f"The header of {path} has none of the --metadata-delimiters.")
    rows = csv.reader(io.StringIO(text), delimiter=marks[0], skipinitialspace=True)
    dates: dict[str, str] = {}
    try:
        header = next(rows)
        name_at = _column(wanted.metadata_id_columns, header, path)
        date_at = _column(["date"], header, path)
        for row in rows:
            name, date = (row[at] if at < len(row) else "" for at in (name_at, date_at))
            if name in tips and dates.setdefault(name, date) != date:
                raise InputError(f"{path}, line {rows.line_num}: {name!r} has a second date.")
    except csv.Error as error:
        raise InputError(f"{path}, line {rows.line_num}: {error}.") from None
    if not dates:
        raise InputError(
            f"The column {header[name_at]!r} of {path} names none of the tree's tips, such as "
            f"{min(tips)!r}. Name the right one with --metadata-id-columns."
        )
    return dates


def _column(names: Sequence[str], header: list[str], path: str) -> int:
    for name in names:
        if name in header:
            return header.index(name)
    raise InputError(
        f"{path} has no column {' or '.join(map(repr, names))}. It has {listing(header, 10)}."
    )


def _standard_date(text: str, wanted: Refinement) -> str:
    """In ISO's order, with a year such as 20XX as a range. As in augur, none goes beyond today."""
    with suppress(ValueError):
        return datetime.datetime.strptime(text, wanted.date_format).date().isoformat()
    today = datetime.date.today()
    for stem, start in ((f"{today:%Y}", "-01-01"), (f"{today:%Y-%m}", "-01")):
        if text.replace("-XX", "") == stem:
            return f"{stem}{start}/{today}"
    year = re.fullmatch(r"(\d{0,3}X{1,4})(-XX){0,2}", text)
    if not year or len(year[1]) != 4 or (year[1] == "XXXX" and not wanted.year_bounds):
        return text
    first, last = (int(year[1].replace("X", digit)) for digit in "09")
    if wanted.year_bounds:
        first = max(first, wanted.year_bounds[0])
        last = min([last, *wanted.year_bounds[1:2]])
    return f"{max(first, 1):04d}-01-01/{min(f'{last:04d}-12-31', str(today))}"


def _clock_filter(
    tree: Tree, dates: dict[str, str], sites: int, wanted: Refinement, remarks: Remarks
) -> Tree:
    """TreeTime's rule (Sagulenko et al. 2018): a tip goes if its residual from the root-to-tip
    line is more than so many interquartile ranges of all the residuals."""
    assert wanted.clock_filter_iqd
    tip_dates = read_dates(dates, tree, Remarks())[0]
    line = temporal_signal(tree, tip_dates, sites, np.random.default_rng(0))
    if len(line.date) < 3 or np.ptp(line.date) == 0:
        return tree
    distance = line.distance
    if not wanted.samples_root:
        distance = tree.from_root(tree.length)[: tree.num_tips][tip_dates.bounded]
    date = line.date - line.date.mean()
    residual = distance - np.polyval(np.polyfit(date, distance, 1), date)
    # Below one substitution, a range would only measure how alike the sequences are.
    spread = max(float(np.ptp(np.quantile(residual, [0.25, 0.75]))), 1 / sites)
    far = set(itertools.compress(line.tip_names, abs(residual) > wanted.clock_filter_iqd * spread))
    if wanted.keep_ids:
        lines = read_text(wanted.keep_ids, remarks).split("\n")
        far -= {each.partition("#")[0].strip() for each in lines}
    if not far:
        return tree
    remarks.warn(f"--clock-filter-iqd removed {len(far):,} tip(s): {listing(sorted(far), 1000)}.")
    return drop_tips(tree, [tip for tip, name in enumerate(tree.names) if name in far])[0]


def _priors(wanted: Refinement, remarks: Remarks) -> dict[str, Any]:
    rate, sd, size = wanted.clock_rate, wanted.clock_std_dev, wanted.coalescent
    priors: dict[str, Any] = {"rate": f"normal({rate},{sd})" if rate and sd else rate}
    if rate and sd:
        remarks.note(f"The rate has the prior {priors['rate']}, which the dates may update.")
    elif sd:
        remarks.note("--clock-std-dev has no effect without --clock-rate.")
    if size is None:
        return priors
    priors["tree_prior"] = "skygrid" if size == "skyline" else "coalescent"
    if size in ("skyline", "opt", "const"):
        return priors
    if not re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", size):
        raise InputError(f"--coalescent must be opt, skyline or a number, not {size!r}.")
    if float(size) == 0:  # augur's way to have no coalescent
        return {"rate": priors["rate"]}
    if rate:  # augur's size is in substitutions per site
        return priors | {"pop_size": float(size) / rate}
    remarks.note(f"--coalescent {size} is taken as opt: a size in years needs --clock-rate.")
    return priors


def _time_tree(nodes: Nodes, wanted: Refinement) -> tuple[list[str], Iterable[str], NodeData]:
    """As in augur, a dated tree's branch lengths are its durations times the clock's rate."""
    data = json.loads("".join(nextstrain.node_data(nodes)))
    for entry in data["nodes"].values():
        entry["branch_length"] = entry["clock_length"]
        if not wanted.date_confidence:
            entry.pop("num_date_confidence", None)
    summary = nodes.summary
    if wanted.coalescent == "skyline" and summary.curve and summary.origin is not None:
        curve = summary.curve
        sizes = (wanted.gen_per_year * size for size in (curve.lower, curve.median, curve.upper))
        data["skyline"] = [row[::-1].tolist() for row in (summary.origin - curve.age, *sizes)]
    return nodes.names.tolist(), trees.newick(nodes, nextstrain.clock_lengths(nodes)), data


def _named_tree(tree: Tree, given: Tree) -> tuple[list[str], Iterable[str], NodeData]:
    carried = carried_names(tree, given)
    made_up = internal_names(tree.num_nodes - tree.num_tips, tree.names)[::-1]
    inner = [carried.get(node, name) for node, name in enumerate(made_up, tree.num_tips)]
    names = tree.names + inner
    lengths = zip(names, tree.length.tolist(), strict=True)
    data = {
        "generated_by": {"program": "fastdate", "version": __version__},
        "nodes": {name: {"branch_length": length} for name, length in lengths},
    }
    return names, trees.bare_newick(tree, inner), data


def _as_mutations(entries: list[NodeData], tree: Tree, sites: int) -> None:
    """Whole numbers. The two halves of the root's branch are rounded together."""
    key = "mutation_length" if "mutation_length" in entries[0] else "branch_length"
    exact = sites * np.array([entry[key] for entry in entries], float)
    counts = np.rint(exact)
    if len(halves := np.flatnonzero(tree.parent == tree.root)) == 2:
        counts[halves[1]] = np.rint(exact[halves].sum()) - counts[halves[0]]
    for entry, count in zip(entries, counts.astype(int).tolist(), strict=True):
        entry[key] = entry["branch_length"] = count


def _write(path: Path, text: Iterable[str]) -> None:
    content = "".join(text).encode(errors="replace")
    try:
        if path.is_symlink() or (path.exists() and not path.is_file()):  # such as /dev/stdout
            path.write_bytes(content)
        else:
            with replacing(path) as file:
                file.write(content)
    except OSError as error:
        raise InputError(f"Can't write {path}: {error.strerror or error}.") from error

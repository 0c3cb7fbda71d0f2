"""Clade support from `--topology sample` beside BEAST 2's, under one model and one prior.

The model has invariant sites in place of gamma rates, whose categories the two programs define
differently. BEAST 2's trees are kept in the work folder, and used again if they are there.
"""

import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
import fastdate
from benchmarks.alignment_peers import write_beast_job
from benchmarks.common import Nodes, parser, print_header, print_row, read_nodes, real_folder

MODEL = "HKY+F{0.3,0.3,0.15,0.25}+I{0.4}"
OPTIONS = {"model": MODEL, "birth_rate": 5, "sigma": "exponential(0.5)", "topology": "sample"}
_BURN_IN = 0.15
_FREE_TOPOLOGY = """
 <state>
  <stateNode id="tree" spec="ClusterTree" clusterType="upgma" taxa="@data"/>
  <stateNode id="kappa" spec="RealParameter" value="4" lower="0"/>
  <stateNode id="sigma" spec="RealParameter" value="0.2" lower="0"/>
  <stateNode id="categories" spec="IntegerParameter" value="50" dimension="{branches}"/>
 </state>
 <distribution id="posterior" spec="CompoundDistribution">
  <distribution spec="YuleModel" tree="@tree" birthDiffRate="5"/>
  <distribution spec="Prior" x="@sigma"><distr spec="Exponential" mean="0.5"/></distribution>
  <distribution spec="Prior" x="@kappa">
   <distr spec="LogNormalDistributionModel" M="1" S="1.25"/></distribution>
  <distribution spec="TreeLikelihood" data="@data" tree="@tree">
   <siteModel spec="SiteModel" proportionInvariant="0.4" gammaCategoryCount="1">
    <substModel spec="HKY" kappa="@kappa">
     <frequencies spec="Frequencies" frequencies="0.3 0.3 0.15 0.25"/></substModel>
   </siteModel>
   <branchRateModel spec="UCRelaxedClockModel" tree="@tree" rateCategories="@categories"
     numberOfDiscreteRates="100">
    <distr spec="LogNormalDistributionModel" M="1" S="@sigma" meanInRealSpace="true"/>
   </branchRateModel>
  </distribution>
 </distribution>
 <operator spec="ScaleOperator" parameter="@kappa" weight="0.5"/>
 <operator spec="ScaleOperator" parameter="@sigma" weight="3"/>
 <operator spec="IntRandomWalkOperator" parameter="@categories" windowSize="10" weight="10"/>
 <operator spec="SwapOperator" intparameter="@categories" weight="5"/>
 <operator spec="UniformOperator" parameter="@categories" weight="10"/>
 <operator spec="ScaleOperator" tree="@tree" weight="1"/>
 <operator spec="ScaleOperator" tree="@tree" rootOnly="true" weight="3"/>
 <operator spec="beast.base.evolution.operator.Uniform" tree="@tree" weight="30"/>
 <operator spec="SubtreeSlide" tree="@tree" size="0.02" weight="15"/>
 <operator spec="Exchange" tree="@tree" weight="20"/>
 <operator spec="Exchange" tree="@tree" isNarrow="false" weight="2"/>
 <operator spec="WilsonBalding" tree="@tree" weight="2"/>
 <logger fileName="beast.trees" logEvery="{every}" mode="tree"><log idref="tree"/></logger>
"""


def beast_trees(alignment: Path, states: int, work: Path) -> Path:
    trees = work / "beast.trees"
    if not trees.exists():
        write_beast_job(_FREE_TOPOLOGY, alignment, states, work)
        with (work / "beast.out").open("w") as out:
            command = ["beast2-mcmc", "-seed", "1", "-overwrite", "beast.xml"]
            subprocess.run(command, cwd=work, stdout=out, stderr=out, check=True)
    return trees


def clades_of(nodes: Nodes, names: dict[str, str]) -> list[frozenset[str]]:
    below = {node: set[str]() for node in nodes.parent[1:]}
    for node in range(len(nodes.parent) - 1, 0, -1):
        below[nodes.parent[node]] |= below.get(node) or {names[nodes.name[node]]}
    return [frozenset(tips) for tips in below.values()]


def beast_support(trees: Path) -> tuple[list[dict[frozenset[str], float]], float]:
    """Support in each half of the run, and the root's mean age."""
    text = trees.read_text()
    table = re.split("translate", text, flags=re.IGNORECASE)[1].split(";")[0]
    names = dict(re.findall(r"(\d+) ([^\s,]+)", table))
    lines = [line for line in text.splitlines() if line.startswith("tree ")]
    sample = [read_nodes(line) for line in lines[int(_BURN_IN * len(lines)) :]]
    halves = []
    for half in sample[: len(sample) // 2], sample[len(sample) // 2 :]:
        times = Counter(clade for nodes in half for clade in clades_of(nodes, names))
        halves.append({clade: count / len(half) for clade, count in times.items()})
    return halves, sum(nodes.ages()[0] for nodes in sample) / len(sample)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("names", nargs="*", default=["ratites", "anolis"], help="data sets")
    options.add_argument("--states", type=int, default=2_000_000, help="of BEAST 2's chain")
    options.add_argument("--ess", type=int, default=400, help="fastdate's target")
    given = options.parse_args()
    if not shutil.which("beast2-mcmc"):
        raise SystemExit("beast2-mcmc is not on the PATH.")
    for name in given.names:
        if (folder := real_folder(name, "alignment.fasta")) is None:
            continue
        work, alignment = given.work / f"{name}-clades", folder / "alignment.fasta"
        work.mkdir(parents=True, exist_ok=True)
        halves, root_age = beast_support(beast_trees(alignment, given.states, work))
        result = fastdate.date(
            folder / "tree.nwk", alignment=alignment, ess=given.ess, seed=1, **OPTIONS
        )
        own_age = result.parameters["root_age"].mean
        print(f"\n{name}: root age {own_age:.4f}, BEAST 2 {root_age:.4f}. Clades under 0.99:")
        print_header("Tips", "fastdate", "BEAST 2", "First half", "Second half")
        support = {row.node: row.support for row in result.nodes}
        for clade in result.tree.get_nonterminals():
            tips = frozenset(tip.name for tip in clade.get_terminals())
            first, second = (half.get(tips, 0.0) for half in halves)
            values = support[clade.name], (first + second) / 2, first, second
            if min(values) < 0.99:
                print_row([len(tips), *(f"{value:.3f}" for value in values)])


if __name__ == "__main__":
    main()

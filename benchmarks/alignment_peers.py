"""MCMCTree and BEAST 2 on a fixed rooted topology, for `alignments.py`."""

import contextlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from Bio import SeqIO

from benchmarks import common, programs
from fastdate._tree import Floats

SIGMA = 0.3  # MCMCTree's prior is on its square, so both programs all but fix it
_CONTROL = """seed = 1
seqfile = alignment.phy
treefile = species.tree
outfile = out.txt
mcmcfile = mcmc.txt
ndata = 1
seqtype = 0
usedata = {usedata} {hessian}
clock = 2
model = 4
alpha = 0.5
ncatG = 4
cleandata = 0
BDparas = 1 1 0
kappa_gamma = 1 0.05
alpha_gamma = 1 1
rgene_gamma = 2 2
sigma2_gamma = 10000 {sigma_rate}
print = 1
burnin = {burnin}
sampfreq = 2
nsample = {samples}
"""
MCMCTREE_MODEL = {
    "rate": "gamma(2,0.5)",
    "sigma": f"normal({SIGMA},{SIGMA / 200})",
    "tree_prior": "uniform",
    "root": "keep",
}
BEAST_MODEL = {"birth_rate": 5, "sigma": "exponential(0.5)", "root": "keep"}
_BEAST = """<beast version="2.7" namespace="beast.base.inference:beast.base.inference.parameter:\
beast.base.inference.operator.kernel:beast.base.inference.operator:\
beast.base.inference.distribution:beast.base.evolution.operator.kernel:\
beast.base.evolution.operator:beast.base.evolution.alignment:\
beast.base.evolution.tree:beast.base.evolution.likelihood:\
beast.base.evolution.sitemodel:beast.base.evolution.substitutionmodel:\
beast.base.evolution.speciation:beast.base.evolution.branchratemodel">
<data id="data" dataType="nucleotide">{sequences}</data>
<run spec="MCMC" chainLength="{states}">{run}</run>
</beast>"""
_FIXED_TOPOLOGY = """
 <state>
  <stateNode id="tree" spec="TreeParser" IsLabelledNewick="true" taxa="@data" newick="{newick}"/>
  <stateNode id="kappa" spec="RealParameter" value="5" lower="0"/>
  <stateNode id="shape" spec="RealParameter" value="0.4" lower="0"/>
  <stateNode id="shares" spec="RealParameter" value="0.25" dimension="4" lower="0" upper="1"/>
  <stateNode id="sigma" spec="RealParameter" value="0.2" lower="0"/>
  <stateNode id="categories" spec="IntegerParameter" value="1" dimension="{branches}"/>
 </state>
 <distribution id="posterior" spec="CompoundDistribution">
  <distribution spec="YuleModel" tree="@tree" birthDiffRate="5"/>
  <distribution spec="Prior" x="@sigma"><distr spec="Exponential" mean="0.5"/></distribution>
  <distribution spec="Prior" x="@kappa">
   <distr spec="LogNormalDistributionModel" M="1" S="1.25"/></distribution>
  <distribution spec="Prior" x="@shape">
   <distr spec="LogNormalDistributionModel" M="0" S="1.5"/></distribution>
  <distribution spec="TreeLikelihood" data="@data" tree="@tree">
   <siteModel spec="SiteModel" shape="@shape" gammaCategoryCount="4">
    <substModel spec="HKY" kappa="@kappa">
     <frequencies spec="Frequencies" frequencies="@shares"/></substModel>
   </siteModel>
   <branchRateModel spec="UCRelaxedClockModel" tree="@tree" rateCategories="@categories">
    <distr spec="LogNormalDistributionModel" M="1" S="@sigma" meanInRealSpace="true"/>
   </branchRateModel>
  </distribution>
 </distribution>
 <operator spec="BactrianScaleOperator" parameter="@kappa" weight="0.5"/>
 <operator spec="BactrianScaleOperator" parameter="@shape" weight="1"/>
 <operator spec="BactrianDeltaExchangeOperator" parameter="@shares" delta="0.01" weight="0.5"/>
 <operator spec="BactrianScaleOperator" parameter="@sigma" weight="3"/>
 <operator spec="IntRandomWalkOperator" parameter="@categories" windowSize="10" weight="10"/>
 <operator spec="SwapOperator" intparameter="@categories" weight="10"/>
 <operator spec="UniformOperator" parameter="@categories" weight="10"/>
 <operator spec="BactrianScaleOperator" tree="@tree" weight="3"/>
 <operator spec="BactrianScaleOperator" tree="@tree" rootOnly="true" weight="3"/>
 <operator spec="BactrianNodeOperator" tree="@tree" weight="30"/>
 <logger fileName="beast.tsv" logEvery="{every}">
  <log spec="TreeStatLogger" tree="@tree"/><log idref="sigma"/>
 </logger>
"""


def sequences(fasta: Path) -> dict[str, str]:
    with fasta.open() as file:
        return {record.id: str(record.seq).upper() for record in SeqIO.parse(file, "fasta")}


def topology(newick: str) -> str:
    """Without lengths, or names on inner nodes."""
    return re.sub(r"\)[^(),;]+", ")", re.sub(r":[^(),;]+", "", newick.strip()))


def run_mcmctree(
    fasta: Path, species: str, usedata: int, samples: int, work: Path
) -> tuple[programs.Run, dict[int, Floats]]:
    """Ages by clade hash. With `usedata` 2, the time leaves out baseml's, whose file is kept."""
    work.mkdir(parents=True, exist_ok=True)
    rows = sequences(fasta)
    lines = [f"{len(rows)} {len(next(iter(rows.values())))}"]
    lines += [f"{name}  {row}" for name, row in rows.items()]
    (work / "alignment.phy").write_text("\n".join(lines) + "\n")
    (work / "species.tree").write_text(f"{len(rows)} 1\n{species}\n")
    settings = {"burnin": samples // 2, "samples": samples, "sigma_rate": 10000 / SIGMA**2}
    control, draws = work / "mcmctree.ctl", work / "mcmc.txt"
    if usedata == 2 and not (work / "in.BV").exists():
        control.write_text(_CONTROL.format(usedata=3, hessian="", **settings))
        _make_hessian(work)
    control.write_text(
        _CONTROL.format(usedata=usedata, hessian="in.BV" * (usedata == 2), **settings)
    )
    draws.unlink(missing_ok=True)
    run = programs.measure(["mcmctree", control.name], work / "mcmctree.log")
    table = programs.read_table(draws) if draws.exists() else []
    if len(table) < samples:
        sys.exit(f"MCMCTree did not finish its chain: see {work / 'mcmctree.log'}")
    if not run.done:  # Debian's build may abort while it summarises
        print("MCMCTree's chain is complete all the same.", file=sys.stderr)
    # Inner nodes are numbered in preorder, after the tips.
    clades = common.read_nodes(re.sub("'[^']*'", "", species)).clades()
    return run, {
        clades[node]: np.array([float(row[f"t_n{number}"]) for row in table])
        for number, node in enumerate(sorted(clades), len(rows) + 1)
    }


def _make_hessian(work: Path) -> None:
    """MCMCTree writes baseml's job, which is then run by the faster method."""
    idle = work / "idle" / "baseml"  # for MCMCTree to call
    idle.parent.mkdir(exist_ok=True)
    idle.write_text("#!/bin/sh\n")
    idle.chmod(0o755)
    environment = os.environ | {"PATH": f"{idle.parent}{os.pathsep}{os.environ['PATH']}"}
    with (work / "baseml.log").open("w") as log, contextlib.chdir(work):
        subprocess.run(["mcmctree", "mcmctree.ctl"], stdout=log, stderr=log, env=environment)
        job = Path("tmp0001.ctl")
        job.write_text(re.sub(r"method *= *0", "method = 1", job.read_text()))
        subprocess.run(["baseml", job.name], stdout=log, stderr=log, check=True)
        shutil.copy("rst2", "in.BV")


def write_beast_job(run: str, fasta: Path, states: int, work: Path, **fields: str) -> None:
    """`run` is the content of the XML's run element, which logs about 5,000 states."""
    rows = sequences(fasta)
    data = "".join(f'<sequence taxon="{name}" value="{row}"/>\n' for name, row in rows.items())
    run = run.format(every=max(states // 5000, 1), branches=2 * len(rows) - 2, **fields)
    (work / "beast.xml").write_text(_BEAST.format(sequences=data, states=states, run=run))


def run_beast(
    fasta: Path, newick: str, states: int, work: Path
) -> tuple[programs.Run, dict[str, Floats]]:
    """The standard relaxed clock, with BEAGLE. The first tenth of the draws is dropped."""
    start = re.sub(r"\)[^(),;:]+", ")", newick.strip())
    write_beast_job(_FIXED_TOPOLOGY, fasta, states, work, newick=start)
    command = ["beast2-mcmc", "-beagle_SSE", "-seed", "1", "-overwrite", "beast.xml"]
    run = programs.measure(command, work / "beast.log")
    table = programs.read_table(work / "beast.tsv")
    kept, columns = table[len(table) // 10 :], {"root_age": "tree.height", "sigma": "sigma"}
    return run, {name: np.array([float(row[key]) for row in kept]) for name, key in columns.items()}

"""Dating from alignments: evidence that it is right, and its speed beside MCMCTree and BEAST 2.

normal      every node's age under the normal approximation and under the full likelihood
gibbs       Guindon's model under his Gibbs updates and under Metropolis moves
apes        against MCMCTree, under matched priors
calibrated  parameters, trees and HKY alignments drawn from the prior, then dated under it
mcmctree    effective samples a CPU second in normal mode
beast       the same for the full likelihood
primates    the time to converge under the full likelihood
memory      a large simulated alignment in normal mode
"""

import argparse
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
import fastdate
from benchmarks import alignment_peers as peers
from benchmarks import common, programs, well_calibrated
from benchmarks.common import figure, print_header, print_row
from fastdate._likelihood.models.spelling import stated_model
from fastdate._mcmc.diagnostics import bulk_ess
from fastdate._options import flag
from fastdate._simulate.sequences import simulate_alignment, write_fasta
from fastdate._simulate.simulation import simulate

APES = "((((human,(chimpanzee,bonobo)){},gorilla),(orangutan,sumatran)){},gibbon){};"
NARROW_ROOT = "B(0.99,1.01)"  # MCMCTree crosses a wide one so slowly that no node gets an ESS
APE_CLADES = "human,bonobo", "human,sumatran", "root"
APE_BOUNDS = {
    "root only": ("", "", "B(0.15,0.2)"),
    "fossils": ("B(0.06,0.08)", "B(0.12,0.16)", "U(1)"),
}


class Dated(NamedTuple):
    run: programs.Run
    parameters: dict[str, Any]
    nodes: dict[int, dict[str, str]]  # rows of nodes.tsv, by clade hash
    newick: str
    converged: bool

    def column(self, name: str, clades: Any = None) -> np.ndarray:
        return np.array([float(self.nodes[clade][name]) for clade in clades or self.nodes])


def date(args: argparse.Namespace, tree: Path, *more: str, **options: Any) -> Dated:
    """One whole process."""
    out = args.work / "alignments" / "result"
    command = [*programs.FASTDATE, "date", tree, "--out", out, "--force", "--seed", 1, *more]
    for name, value in options.items():
        command += [flag(name), value]
    run = programs.measure([*command, *args.options], out.with_suffix(".log"))
    if not run.done:
        sys.exit(1)
    newick, summary = (out / "tree.nwk").read_text(), programs.read_summary(out)
    nodes = common.read_nodes(newick)
    rows = {row["node"]: row for row in programs.read_table(out / "nodes.tsv")}
    by_clade = {clade: rows[nodes.name[node]] for node, clade in nodes.clades().items()}
    return Dated(run, summary["parameters"], by_clade, newick, summary["converged"])


def folders(args: argparse.Namespace, *defaults: str) -> list[Path]:
    """Those that hold an alignment. The first call also fills the cache of compiled code."""
    found = [common.real_folder(name, "alignment.fasta") for name in args.data or defaults]
    for folder in filter(None, found[:1]):
        date(args, folder / "tree.nwk", "--quick", alignment=folder / "alignment.fasta")
    return [folder for folder in found if folder]


def largest_gap(first: Dated, second: Dated) -> str:
    """Between the mean ages of one node, over the root's age."""
    shared = list(first.nodes.keys() & second.nodes.keys())
    gaps = np.abs(first.column("age", shared) - second.column("age", shared))
    return f"{gaps.max() / second.parameters['root_age']['mean']:.2%}"


def normal(args: argparse.Namespace) -> None:
    print_header(
        "Data", "Root age, normal", "Full", "Largest gap (target 2%)", "CPU s, normal", "Full"
    )
    for folder in folders(args, "ratites", "anolis", "primates"):
        options = {"alignment": folder / "alignment.fasta", "root": "midpoint", "ess": args.ess}
        runs = [
            date(args, folder / "tree.nwk", likelihood=x, **options) for x in ("normal", "full")
        ]
        roots = [f"{run.parameters['root_age']['mean']:.4f}" for run in runs]
        print_row([folder.name, *roots, largest_gap(*runs), *(figure(r.run.cpu) for r in runs)])


def gibbs(args: argparse.Namespace) -> None:
    print_header("Data", "Moves", "Root age", "Sigma", "Gap from Gibbs", "Median ESS/s", "Worst")
    for folder in folders(args, "ratites", "anolis", "primates"):
        options = {"alignment": folder / "alignment.fasta", "root": "midpoint", "ess": args.ess}
        options |= {"likelihood": "normal", "clock": "guindon", "calibrate": "root=uniform(90,110)"}
        date(args, folder / "tree.nwk", "--quick", moves="gibbs", **options)  # compiles
        runs = {x: date(args, folder / "tree.nwk", moves=x, **options) for x in ("gibbs", "tuned")}
        for moves, run in runs.items():
            means = [f"{run.parameters[name]['mean']:.4g}" for name in ("root_age", "sigma")]
            speeds = [figure(f(run.column("ess")) / run.run.cpu) for f in (np.median, np.min)]
            print_row([folder.name, moves, *means, largest_gap(run, runs["gibbs"]), *speeds])


def apes(args: argparse.Namespace) -> None:
    """Means ± Monte Carlo errors, oldest node first."""
    for folder in folders(args, "apes") if programs.installed(["mcmctree"]) else ():
        fasta, work = folder / "alignment.fasta", args.work / "alignments" / "apes"
        work.mkdir(parents=True, exist_ok=True)
        tree = work / "topology.nwk"
        tree.write_text(APES.format("", "", ""))
        print_header("Calibrations", "Likelihood", "Program", *(f"Node {i + 1}" for i in range(6)))
        for label, bounds in APE_BOUNDS.items():
            species = APES.format(*(bound and f"'{bound}'" for bound in bounds))
            stated = [f"--calibrate={c}={b}" for c, b in zip(APE_CLADES, bounds, strict=True) if b]
            options = {"alignment": fasta, "model": "HKY+F+G4", **peers.MCMCTREE_MODEL}
            for mode in args.modes:
                usedata = ("none", "full", "normal").index(mode)
                samples = args.samples // (5 if mode == "full" else 1)
                _, ages = peers.run_mcmctree(fasta, species, usedata, samples, work)
                chosen = "--prior-only" if mode == "none" else f"--likelihood={mode}"
                own = date(args, tree, *stated, chosen, ess=args.ess, **options)
                mean, ess = own.column("age", ages), own.column("ess", ages)
                sd = (own.column("age_upper", ages) - own.column("age_lower", ages)) / 3.92
                theirs = [(x.mean(), x.std() / bulk_ess(x[None]) ** 0.5) for x in ages.values()]
                ours = zip(mean, sd / np.sqrt(ess), strict=True)
                for program, row in ("MCMCTree", theirs), ("fastdate", ours):
                    print_row([label, mode, program, *(f"{m:.4f} ± {e:.4f}" for m, e in row)])


def replicate(seed: int, tips: int, sites: int, **options: Any) -> well_calibrated.Outcome:
    rng, model = np.random.default_rng([seed, tips, sites]), stated_model("HKY")
    drawn, theta = well_calibrated.draw_replicate(tips, rng), model.draw(rng)
    truth = drawn.truth | dict(zip(model.names, model.values(theta), strict=True))
    with tempfile.TemporaryDirectory() as folder:
        tree, fasta, out = (Path(folder, name) for name in ("tree.nwk", "genes.fasta", "result"))
        tree.write_text(peers.topology(common.newick(drawn.tree)))
        write_fasta(simulate_alignment(drawn.tree, model, sites, rng, theta), fasta)
        settings = well_calibrated.MODEL | {"likelihood": "full", "model": "HKY"} | options
        fastdate.date(tree, alignment=fasta, seed=seed, threads=1, **settings).write(out)
        return well_calibrated.judge(drawn, truth, out, rng)


def calibrated(args: argparse.Namespace) -> None:
    job = partial(replicate, tips=args.tips or 120, sites=args.sites or 1000, chains=2)
    with ProcessPoolExecutor(args.jobs) as pool:
        well_calibrated.print_study(
            list(pool.map(job, range(args.seed, args.seed + args.replicates)))
        )


def mcmctree(args: argparse.Namespace) -> None:
    """Both programs read baseml's Hessian."""
    for folder in folders(args, "primates") if programs.installed(["mcmctree"]) else ():
        fasta, work = folder / "alignment.fasta", args.work / "alignments" / f"{folder.name}-speed"
        rooted = peers.topology(date(args, folder / "tree.nwk", "--quick", root="midpoint").newick)
        run, ages = peers.run_mcmctree(
            fasta, f"{rooted[:-1]}'{NARROW_ROOT}';", 2, args.samples, work
        )
        (work / "topology.nwk").write_text(rooted)
        options = {"hessian": work / "in.BV", "calibrate": f"root={NARROW_ROOT}", "ess": args.ess}
        own = date(args, work / "topology.nwk", **options, **peers.MCMCTREE_MODEL)
        theirs, ours = np.array([bulk_ess(x[None]) for x in ages.values()]), own.column("ess")
        print_header("Program", "CPU seconds", "Worst ESS", "A second", "Median ESS", "A second")
        for name, cpu, ess in ("MCMCTree", run.cpu, theirs), ("fastdate", own.run.cpu, ours):
            values = cpu, ess.min(), ess.min() / cpu, np.median(ess), np.median(ess) / cpu
            print_row([name, *map(figure, values)])
        ratio = ours.min() / own.run.cpu / (theirs.min() / run.cpu)
        gap = np.abs(own.column("age", ages) - [x.mean() for x in ages.values()]).max()
        print(f"\n{folder.name}: {figure(ratio)} times on the worst node; the target is 1,000.")
        print(f"Mean ages differ by at most {gap:.1%} of the root's.")


def beast(args: argparse.Namespace) -> None:
    for folder in folders(args, "anolis") if programs.installed(["beast2-mcmc"]) else ():
        fasta, work = folder / "alignment.fasta", args.work / "alignments" / folder.name
        work.mkdir(parents=True, exist_ok=True)
        rooted = date(args, folder / "tree.nwk", "--quick", root="midpoint").newick
        (work / "rooted.nwk").write_text(rooted)
        own = date(args, work / "rooted.nwk", alignment=fasta, ess=args.ess, **peers.BEAST_MODEL)
        run, draws = peers.run_beast(fasta, rooted, args.states, work)
        print_header("", "Mean", "BEAST 2", "ESS", "BEAST 2", "A CPU second", "BEAST 2", "Ratio")
        for name, values in draws.items():
            ess = own.parameters[name]["ess"], bulk_ess(values[None])
            speeds = ess[0] / own.run.cpu, ess[1] / run.cpu
            means = own.parameters[name]["mean"], values.mean()
            print_row([name, *map(figure, (*means, *ess, *speeds, speeds[0] / speeds[1]))])
        print("\nThe target is a ratio of 20. BEAST 2 has its standard operators, not ORC's.")


def primates(args: argparse.Namespace) -> None:
    for folder in folders(args, "primates"):
        print_whole_run(date(args, folder / "tree.nwk", alignment=folder / "alignment.fasta"))


def memory(args: argparse.Namespace) -> None:
    work, rng = args.work / "alignments" / "large", np.random.default_rng(1)
    work.mkdir(parents=True, exist_ok=True)
    tree, model = simulate("yule", args.tips or 1000, 1).tree, "HKY{4}+F{0.3,0.2,0.2,0.3}+G4{0.5}"
    (work / "tree.nwk").write_text(common.newick(tree))
    write_fasta(simulate_alignment(tree, model, args.sites or 100_000, rng), work / "genes.fasta")
    print_whole_run(
        date(args, work / "tree.nwk", alignment=work / "genes.fasta", likelihood="normal")
    )


def print_whole_run(dated: Dated) -> None:
    run = dated.run
    print_header("Seconds", "Of them fitting", "CPU seconds", "Peak MB", "Converged")
    values = run.wall, run.phases.get("fitting", np.nan), run.cpu, run.megabytes
    print_row([*map(figure, values), dated.converged])


def main() -> None:
    studies = normal, gibbs, apes, calibrated, mcmctree, beast, primates, memory
    by_name = {study.__name__: study for study in studies}
    parser = common.parser(__doc__)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument("studies", nargs="+", choices=by_name)
    parser.add_argument("--data", nargs="+", help="data sets, in place of each study's own")
    parser.add_argument("--ess", type=int, default=2000, help="fastdate's target")
    parser.add_argument("--samples", type=int, default=20_000, help="of MCMCTree")
    modes = "none", "normal", "full"
    parser.add_argument("--modes", nargs="+", choices=modes, default=modes, help="for apes")
    parser.add_argument("--states", type=int, default=1_000_000, help="of BEAST 2")
    parser.add_argument("--tips", type=int, help="for calibrated (120) and memory (1,000)")
    parser.add_argument("--sites", type=int, help="for calibrated (1,000) and memory (100,000)")
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1, help="of the first replicate")
    parser.add_argument("--jobs", type=int, default=1, help="replicates at once")
    args = parser.parse_args()
    for name in args.studies:
        by_name[name](args)


if __name__ == "__main__":
    main()

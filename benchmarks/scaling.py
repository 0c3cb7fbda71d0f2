"""Time and memory against the number of tips: whole processes on simulated trees, beside LSD2.

Targets: 5 times sooner than LSD2 at 10,000 tips; ten times the tips in at most 15 times the time,
and 100,000 within 2 GB; a ladder of 20,000 works. With --quick: sooner than LSD2 from 3,000 tips,
100,000 in about a minute, 1,000,000 within 8 GB. Without it: 1,000,000 in 30 minutes and 12 GB.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from benchmarks import common, programs
from benchmarks.common import figure, print_header, print_row
from benchmarks.programs import Run

SIZES = [1_000, 3_000, 10_000, 30_000, 100_000]
LABELS = {"fastdate": "fastdate", "quick": "fastdate --quick", "lsd2": "LSD2"}
Results = dict[tuple[str, str], dict[int, Run]]  # by shape and program, then by tips


def main() -> None:
    parser = common.parser(__doc__, ["lsd2"])
    parser.add_argument("--shapes", nargs="*", default=["yule", "flu"], help="to simulate")
    sizes: dict[str, Any] = {"type": int, "nargs": "*", "help": "sizes; none to skip"}
    parser.add_argument("--tips", default=SIZES, **sizes)
    parser.add_argument("--quick-tips", default=[*SIZES, 1_000_000], **sizes)
    parser.add_argument("--ladder-tips", default=[20_000], **sizes)
    parser.add_argument("--peer-max-tips", type=int, default=10_000, help="LSD2 gets none larger")
    parser.add_argument("--seed", type=int, default=1, help="of the simulations")
    parser.add_argument(
        "--plot", type=Path, nargs="?", const=common.CHECKOUT / "docs" / "scaling.svg",
        help="draw the times in this file, or with no name in docs/scaling.svg",
    )  # fmt: skip
    args = parser.parse_args()
    peers = programs.installed(args.peers)
    wanted = {"fastdate": args.tips, "quick": args.quick_tips}
    jobs = [
        (shape, tips, [program for program in wanted if tips in wanted[program]])
        for shape in args.shapes
        for tips in sorted({*args.tips, *args.quick_tips})
    ] + [("ladder", tips, ["fastdate"]) for tips in args.ladder_tips]
    programs.compile_fastdate(args.work, {name for job in jobs for name in job[2]}, args.options)

    timing = ("Seconds", "CPU seconds", "Peak MB", "LSD2 over this", "Over a tenth of the tips")
    cost = "CPU µs per node per effective sample"
    print_header("Shape", "Tips", "Program", *timing, "Converged", "Median ESS", cost)
    results: Results = {}
    for shape, tips, own in jobs:
        data = common.simulated(shape, tips, args.seed, args.work)[0]
        beside = peers if shape != "ladder" and tips <= args.peer_max_tips else []
        for program in beside + own:
            limit = args.peer_limit if program in peers else 0
            run = programs.run(program, data, args.options, limit)
            series = results.setdefault((shape, program), {})
            series[tips] = run
            cells = [shape, f"{tips:,}", LABELS[program], run.seconds]
            cells += [figure(run.cpu), figure(run.megabytes)]
            cells.append(results[shape, "lsd2"][tips].over(run) if beside and not limit else "")
            cells.append(run.over(series[tips // 10]) if tips // 10 in series else "")
            sampled = program == "fastdate" and run.done
            print_row(cells + (mixing(data.work / program, run, tips) if sampled else [""] * 3))
    print_phases(results)
    if args.plot:
        plot(results, args.shapes, args.plot)


def mixing(out: Path, run: Run, tips: int) -> list[str]:
    """The cost is the whole process's, over the internal nodes and their median ESS."""
    rows = programs.read_table(out / "nodes.tsv")
    internal = {row["parent"] for row in rows}
    ess = float(
        np.nanmedian([float(row["ess"] or "nan") for row in rows if row["node"] in internal])
    )
    converged = "yes" if programs.read_summary(out)["converged"] else "no"
    return [converged, figure(ess), figure(1e6 * run.cpu / (tips - 1) / ess)]


def print_phases(results: Results) -> None:
    runs = {
        (shape, f"{tips:,}", LABELS[program]): run
        for (shape, program), series in results.items()
        for tips, run in series.items()
        if program not in programs.PEERS and run.done
    }
    phases = list(dict.fromkeys(phase for run in runs.values() for phase in run.phases))
    print("\nWhere the time goes, in seconds:")
    print_header("Shape", "Tips", "Program", *(phase.capitalize() for phase in phases))
    for labels, run in runs.items():
        print_row([*labels, *(f"{run.phases.get(phase, 0):.2f}" for phase in phases)])


def plot(results: Results, shapes: list[str], path: Path) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    picture = Figure(figsize=(4.2 * len(shapes), 3.6), layout="constrained")
    panels = picture.subplots(1, len(shapes), sharey=True, squeeze=False)[0]
    for shape, panel in zip(shapes, panels, strict=True):
        for program, colour in zip(LABELS, ["#0072b2", "#009e73", "#d55e00"], strict=True):
            series = results.get((shape, program), {})
            for outcome, style, label in ("done", "o-", ""), ("stopped", "^", ", stopped"):
                points = [
                    (tips, run.wall) for tips, run in series.items() if run.outcome == outcome
                ]
                if points:
                    panel.loglog(
                        *np.transpose(points), style, color=colour, label=LABELS[program] + label
                    )
        panel.set(title=shape, xlabel="Tips")
        for axis, form in (panel.xaxis, "{x:,.0f}"), (panel.yaxis, "{x:g}"):
            axis.set_major_formatter(form)
            axis.set_minor_formatter("")
        panel.grid(color="0.9")
        panel.legend(frameon=False)
    panels[0].set_ylabel("Seconds, whole process")
    path.parent.mkdir(parents=True, exist_ok=True)
    with rc_context({"svg.fonttype": "none"}):
        picture.savefig(path)


if __name__ == "__main__":
    main()

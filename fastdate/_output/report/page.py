"""report.html: one file, which needs nothing from the network and can be read without scripts."""

import json
from collections.abc import Sequence
from datetime import date
from functools import partial

import numpy as np

from fastdate._output.checks.figures import checks_section
from fastdate._output.formats.nodes import Nodes, name_notes
from fastdate._output.formats.summary_json import calibration_estimate
from fastdate._output.report import charts, explorer, markup, wording
from fastdate._output.report.markup import paragraph
from fastdate._output.report.methods import methods
from fastdate._output.report.root_map import root_map
from fastdate._output.report.svg import escape
from fastdate._output.report.time_tree import MOST_NAMED_TIPS, MOST_ROWS, time_tree
from fastdate._output.report.wording import number, percent
from fastdate._records import Curve, Summary
from fastdate._version import __version__

_MOST_TIPS_ON_REQUEST = 1000  # named in a second, folded tree
_MOST_LISTED = 10
_MOST_FOLDED = 200
_MOST_CHARTS = 9


def report(nodes: Nodes, tree_figure: str, lineages: Curve, made: date) -> str:
    summary = nodes.summary
    sections = {
        "Warnings": markup.bullets(summary.warnings) if summary.warnings else "",
        "Time tree": _tree(nodes, tree_figure),
        "Through time": _curves(summary, lineages),
        "Root": _root(nodes),
        "Temporal signal": _signal(nodes),
        "Calibrations": _calibrations(nodes),
        "Rates": _rates(nodes),
        "Model checks": checks_section(summary),
        "Loci": _loci(summary),
        "Estimates" if summary.approximate else "Convergence": _convergence(nodes),
        "Methods": _methods(summary),
        "Input and settings": _settings(summary),
    }
    anchors = {name: name.lower().replace(" ", "-") for name, body in sections.items() if body}
    links = "".join(f'<a href="#{anchor}">{name}</a>' for name, anchor in anchors.items())
    body = "".join(
        f'<section id="{anchor}"><h2>{name}</h2>\n{sections[name]}</section>\n'
        for name, anchor in anchors.items()
    )
    subject = "Prior time tree" if summary.settings.get("prior_only") else "Time tree"
    title = f"{subject} of {summary.tree.num_tips:,} tips"
    state = "doubtful" if summary.approximate else "good" if summary.converged else "bad"
    header = f"""<header><h1>{title}</h1>
<p class="quiet"><span class="badge {state}">{wording.verdict(summary)}</span>
{wording.diagnostics(summary)} · fastdate {__version__} · {made} · seed {summary.seed}</p>
<nav>{links}</nav></header>
"""
    script = explorer.script() if summary.tree.num_tips > MOST_NAMED_TIPS else ""
    return markup.document(title, header + _cards(summary) + body, script)


def overview(nodes: Nodes) -> str:
    """The main estimates and the tree, to stand inside another page, whose styles it keeps."""
    summary, tips = nodes.summary, nodes.tree.num_tips
    rows = [
        (line.title, line.value, line.interval or "fixed", line.unit)
        for line in wording.headlines(summary)
    ]
    for root in summary.roots[:1]:
        place = f"splits off {wording.root_place(root)}"
        rows.append(("Likeliest root", percent(root.probability), "", place))
    figure = time_tree(nodes, named=tips <= MOST_NAMED_TIPS)
    return markup.group(
        "fastdate",
        f"<p><b>Time tree of {tips:,} tips. {wording.verdict(summary)}:</b> "
        f"{wording.diagnostics(summary)}</p>",
        markup.table(("", "Mean", "95% interval", ""), rows),
        markup.bullets(f"Warning: {text}" for text in summary.warnings),
        figure.replace("<svg ", '<svg style="max-width: 100%; height: auto" ', 1),
    )


def _cards(summary: Summary) -> str:
    return markup.group(
        "cards",
        *(
            markup.group(
                "card",
                f'<span class="quiet">{line.title}</span><b>{escape(line.value)}</b>',
                f"<span>{f'95%: {escape(line.interval)}' if line.interval else 'fixed'}</span>",
                f'<span class="quiet">{escape(line.unit)}</span>',
            )
            for line in wording.headlines(summary)
        ),
    )


def _tree(nodes: Nodes, figure: str) -> str:
    tips = nodes.tree.num_tips
    caption = "Nodes stand at their mean ages, under the likeliest root."
    if nodes.summary.outliers:
        caption += " Tips whose dates disagree with the clock are named in red."
    hint = "Point at a bar for figures."
    if tips <= MOST_NAMED_TIPS:
        return paragraph(f"{caption} {hint}") + markup.group("scrolls", figure)
    if tips > MOST_ROWS:
        hint += " Small clades are merged into thin wedges; tree.nexus holds every tip."
    still = paragraph(hint) + markup.group("scrolls", figure)
    content = paragraph(caption) + f'<div id="overview">{still}</div>' + explorer.explorer(nodes)
    if tips <= _MOST_TIPS_ON_REQUEST:
        named = markup.group("scrolls", time_tree(nodes, named=True))
        content += markup.folded(f"Show all {tips:,} tips by name", named)
    return content


def _curves(summary: Summary, lineages: Curve) -> str:
    trees = sum(len(chain.trees) for chain in summary.chains)
    source = f"in {wording.counted(trees, 'sampled tree')}" if trees else "in the tree above"
    shown = [(lineages, f"{source}; ltt.tsv")]
    if curve := summary.curve:
        shown.insert(0, (curve, f"{wording.unit_of(summary, curve.quantity)}; skyline.tsv"))
    figures = [
        markup.figure(wording.title(each.quantity), [detail], charts.through_time(each, summary))
        for each, detail in shown
    ]
    caption = "Medians, with any 95% interval shaded. The dashed line is the root's mean age."
    return paragraph(caption) + markup.group("multiples wide", *figures)


def _root(nodes: Nodes) -> str:
    roots = nodes.summary.roots
    rows = [(wording.root_place(root), percent(root.probability)) for root in roots[:8]]
    if rest := sum(root.probability for root in roots[8:]):
        rows.append((wording.counted(len(roots) - 8, "other place"), percent(rest)))
    caption = "The unrooted tree, in substitutions per site, and the probability of each root."
    table = markup.table(("The root splits off", "Probability"), rows)
    return paragraph(caption) + markup.beside(root_map(nodes), table)


def _signal(nodes: Nodes) -> str:
    summary, content = nodes.summary, ""
    if signal := summary.signal:
        caption = "Under a clock, tips that were sampled later lie further from the root."
        if summary.outliers:
            caption += " Outliers are red, and an arrow means that the date is off the axis."
        facts = [
            ("Slope", number(signal.slope)),
            ("R²", number(signal.r_squared, 2)),
            ("p, with dates permuted", number(signal.p_value, 2)),
            ("Tips fitted", f"{len(signal.date):,}"),
        ]
        content = paragraph(caption) + markup.beside(
            charts.root_to_tip(nodes, signal),
            paragraph(signal.verdict, ""),
            markup.table(("Root-to-tip regression", ""), facts),
        )
    return content + _outliers(summary)


def _outliers(summary: Summary) -> str:
    if not summary.outliers:
        return ""
    dated = summary.origin is not None
    spell = partial(wording.tip_date, summary=summary)
    worst = sorted(summary.outliers, key=lambda outlier: -abs(outlier.z_score))[:_MOST_FOLDED]
    rows = [
        (each.name, spell(each.given), spell(each.expected), f"{each.z_score:.1f}", each.action)
        for each in worst
    ]
    header = "Tip", f"Given {'date' if dated else 'age'}", "Expected", "z-score", "Action"
    content = markup.heading(f"{wording.counted(len(summary.outliers), 'outlier')} (outliers.tsv)")
    return content + _long_table(header, rows)


def _long_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    content = markup.table(header, rows[:_MOST_LISTED])
    if rest := rows[_MOST_LISTED:]:
        content += markup.folded(f"Show the next {len(rest)}", markup.table(header, rest))
    return content


def _calibrations(nodes: Nodes) -> str:
    fits = nodes.summary.calibrations
    if not fits:
        return ""
    figures, calendar = [], nodes.summary.calendar
    for fit in fits[:_MOST_FOLDED]:
        is_date = fit.is_date and calendar
        value, interval = wording.span(*calibration_estimate(fit, nodes), is_date=is_date)
        details = [f"{fit.prior} on {nodes.names[fit.node]}", f"estimate {value} ({interval})"]
        title = wording.shortened(fit.label, 80)
        figures.append(markup.figure(title, details, charts.prior_and_posterior(fit, calendar)))
    found = "prior in force" if nodes.summary.settings.get("prior_only") else "posterior"
    caption = f"The prior as stated (orange line) and the {found} (blue)."
    if len(fits) > _MOST_FOLDED:
        caption += f" These are the first {_MOST_FOLDED}; summary.json holds all {len(fits):,}."
    return paragraph(caption) + _multiples(figures)


def _rates(nodes: Nodes) -> str:
    picture = charts.rate_against_duration(nodes)
    if picture is None:
        return ""
    caption = (
        f"The mean rate of each branch ({wording.rate_unit(nodes.summary)}); the line is the "
        "clock's. A branch far from the rest may point to a poor sequence, date or calibration."
    )
    rate = nodes.columns["rate"]
    branches = np.flatnonzero(np.isfinite(rate) & (nodes.length > 0))
    branches = branches[np.argsort(rate[branches], kind="stable")]
    typical = rate[branches[len(branches) // 2]]
    tables = [
        markup.table(
            (title, "Rate"),
            [
                (wording.shortened(nodes.names[node], 32), number(rate[node], like=typical))
                for node in ranked[: min(4, len(ranked) // 2)]
            ],
        )
        for title, ranked in (("Fastest branches", branches[::-1]), ("Slowest branches", branches))
        if rate[branches[-1]] > 1.005 * rate[branches[0]]
    ]
    return paragraph(caption) + markup.beside(picture, *tables)


def _loci(summary: Summary) -> str:
    if not (loci := summary.loci):
        return ""
    facts, estimates = list(loci[0].facts), list(loci[0].estimates)
    rows = [
        [
            wording.shortened(locus.name, 40),
            *(wording.fact(locus.facts.get(name)) for name in facts),
            *(wording.with_interval(locus.estimates.get(name)) for name in estimates),
        ]
        for locus in sorted(loci, key=lambda locus: not locus.facts.get("flag"))[:_MOST_FOLDED]
    ]
    header = ["Locus", *map(wording.title, facts + estimates)]
    caption = f"Rates are {wording.rate_unit(summary)}. loci.tsv holds all {len(loci):,}."
    return paragraph(caption) + _long_table(header, rows)


def _convergence(nodes: Nodes) -> str:
    summary = nodes.summary
    rows = []
    for name, estimate in summary.parameters.items():
        line = wording.headline(summary, name)
        ess = "–" if estimate.ess is None else f"{estimate.ess:,.0f}"
        rhat = number(estimate.rhat, 4)
        rows.append((line.title, line.value, line.interval or "fixed", ess, rhat, line.unit))
    content = markup.table(("Parameter", "Mean", "95% interval", "ESS", "R-hat", ""), rows)
    figures = []
    if picture := charts.node_ess(nodes):
        figures.append(markup.figure("ESS of node ages", ["the target is orange"], picture))
    for column in summary.chains[0].columns if summary.chains else ():
        if column == "root_date":  # the mirror of the root's age
            continue
        title = "Log posterior" if column == "posterior" else wording.title(column)
        details = ["by step after warm-up, a colour for each chain"]
        figures.append(markup.figure(title, details, charts.trace(summary, column)))
    content += _multiples(figures)
    if summary.moves:
        learned = any(move.weight is not None for move in summary.moves)
        header = ("Move", "Accepted", "Learned weight")[: 2 + learned]
        moves = [
            (move.name, percent(move.acceptance), number(move.weight))[: 2 + learned]
            for move in summary.moves
        ]
        content += markup.folded("Show the moves", markup.table(header, moves))
    return content


def _multiples(figures: list[str]) -> str:
    content = markup.group("multiples", *figures[:_MOST_CHARTS])
    if rest := figures[_MOST_CHARTS:]:
        content += markup.folded(f"Show {len(rest)} more", markup.group("multiples", *rest))
    return content


def _methods(summary: Summary) -> str:
    text, references = methods(summary)
    return paragraph(text, "paragraph") + markup.bullets(references, "quiet")


def _settings(summary: Summary) -> str:
    rows = [
        (key, wording.shortened(value if isinstance(value, str) else json.dumps(value), 300))
        for key, value in summary.settings.items()
        if value is not None
    ]
    table = markup.table(("Option", "Value"), rows, "wraps")
    notes = summary.notes + name_notes(summary.tree.names, bool(summary.chains))
    return markup.bullets(notes) + markup.folded("Show every setting", table)

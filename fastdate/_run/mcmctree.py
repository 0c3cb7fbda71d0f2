"""An MCMCTree control file in the place of a tree: that analysis, under MCMCTree's own model."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._inputs import Calibration
from fastdate._likelihood.fit_files.read import read_fits
from fastdate._likelihood.fitting.result import Fit
from fastdate._mcmc.partitions.model import (
    Approximation,
    Partition,
    PartitionModel,
    SharedPrior,
)
from fastdate._mcmc.partitions.substitution import SubstitutionPriors
from fastdate._model.kernel import birth_death_kernel
from fastdate._model.priors.prior import Prior
from fastdate._options import Options, flag
from fastdate._problem.choices import check_sequence_options, positive_prior
from fastdate._problem.evidence import Evidence
from fastdate._read.alignments.alignment import Alignment
from fastdate._read.alignments.read import read_alignment
from fastdate._read.calibrations import mcmctree as labels
from fastdate._read.calibrations.statements import resolve
from fastdate._read.mcmctree import (
    LOCI,
    STEERING,
    SUBSTITUTION,
    Control,
    birth_death,
    check_keys,
    in_unit,
    number_of_loci,
    read_control,
    tip_dates,
    transform_number,
)
from fastdate._read.names import listing
from fastdate._read.text import Source, describe, read_text
from fastdate._run.job import Job
from fastdate._run.partitions import (
    Reader,
    SharedAges,
    check_options,
    draft_problem,
    job_of,
    shared_ages,
)
from fastdate._run.sequences import PartitionFits, fit_partitions, measure_partitions, partition_of
from fastdate._tree import Tree, common_ancestors, tips_below

_CLOCKS = {1: "strict", 2: "lognormal", 3: "brownian"}
_STATES = {0: 4, 1: 61, 2: 20}  # by seqtype
_DNA_MODELS = {0: "JC", 1: "K80", 2: "F81+F", 3: "HKY+F", 4: "HKY+F", 6: "TN+F", 7: "GTR+F"}
_F84 = 3


def follow(path: Source, options: Options, remarks: Remarks) -> tuple[list[Any], Options]:
    """The file's tree, and the options with its data and its choices where none were given."""
    control = read_control(read_text(path, remarks), describe(path))
    check_keys(control)
    check_options(options, "MCMCTree's model")
    if options.outgroup is not None or options.root not in (None, "keep"):
        raise InputError(
            f"{control.where} is dated on the root of its treefile. Drop --root and --outgroup, "
            "or root that tree anew."
        )
    tree_file = control.tree_file(remarks)
    tree = labels.first_tree(read_text(tree_file, remarks), tree_file)
    if tree.num_nodes != 2 * tree.num_tips - 1:
        raise InputError(
            f"{tree_file}: MCMCTree's model needs a rooted tree in which every split is in two. "
            f"Root and resolve it, or run: fastdate date TREE --calibrations {control.where}"
        )
    changes: dict[str, Any] = {"mcmctree": path, "root": "keep"}
    changes["clock"] = options.clock or _CLOCKS[control.choice("clock", 1, range(1, 4))]
    if options.seed is None and (seed := (control.numbers("seed") or [0])[0]) > 0:
        changes["seed"] = int(seed)
    changes |= _data_options(control, options, remarks)
    if steering := [key for key in STEERING if key in control]:
        remarks.note(
            f"{control.where}: {listing(steering, 20)} only steer MCMCTree's own sampler and "
            "output, and are not used. This run goes on until it has converged (see --ess)."
        )
    return [tree], replace(options, **changes)


def _data_options(control: Control, options: Options, remarks: Remarks) -> dict[str, Any]:
    """Only the files that the run needs are looked for."""
    use, where = control.choice("usedata", 0, range(4)), control.where
    likelihood = options.likelihood
    if likelihood is None and options.has_sequences:
        likelihood = "normal" if options.hessian is not None or use in (2, 3) else "full"
    likelihood = likelihood or {0: None, 1: "full"}.get(use, "normal")
    if likelihood is None and options.quick:
        raise InputError(f"{where} has usedata = 0, which samples the prior. Drop --quick.")
    if likelihood is None or options.prior_only:
        remarks.note(f"{where}: only the prior is sampled, so no data are read.")
        unused = dict.fromkeys(("alignment", "hessian", "model", "partitions", "likelihood"))
        return {"prior_only": True} | unused
    changes: dict[str, Any] = {"likelihood": likelihood}
    if likelihood == "normal" and options.has_sequences or options.alignment is not None:
        return changes
    if likelihood == "normal" and use not in (1, 3) and options.model is None:
        name = [*control.words("hessianfile"), *control.words("usedata")[1:], "in.BV"][0]
        return changes | {"hessian": control.find("Hessian file", name, remarks)}
    if not control.words("seqfile"):
        raise InputError(f"{where} names no seqfile, which this likelihood needs.")
    if use == 3:
        remarks.note(
            f"{where}: usedata = 3 would only write out.BV. Here the loci are fitted, and then "
            "dated as with usedata = 2."
        )
    return changes | {"alignment": control.find("seqfile", control.words("seqfile")[0], remarks)}


def prepare_mcmctree(tree: Tree, options: Options, remarks: Remarks, read: Reader) -> Job:
    """`options` are from `follow`, with a seed. With TipDate, times are in the dates' own unit."""
    assert options.mcmctree is not None
    control = read_control(read_text(options.mcmctree), describe(options.mcmctree))
    check_sequence_options(options)
    evidence, shared, unit = _evidence(control, tree, options, remarks, read)
    kernel, floors, conditioned = _prior_on_ages(control, evidence, shared, unit, options, remarks)
    rates, variances = _priors_on_rates(control, unit, options, remarks)
    if options.prior_only:
        count = 1 if options.clocks == "shared" else control.choice("ndata", 1, LOCI)
        partitions = [Partition(f"locus{i + 1}", control.where) for i in range(count)]
        fits = PartitionFits(_clock_like(evidence, rates), "normal", partitions, {})
    else:
        fits = _fits(control, tree, options, remarks)

    stated: dict[str, Any] = {"outliers": "keep", "rate": rates.mean if rates else options.rate}
    if kernel is not None:
        stated |= {"tree_prior": "uniform", "birth_rate": None, "sampled_fraction": None}
        stated["calibration_prior"] = None
    elif options.calibration_prior is None and conditioned:
        stated["calibration_prior"] = "condition"
    draft = draft_problem(fits, evidence, replace(options, **stated), remarks)
    # Every node of the user's tree is reported, even where no substitution supports it.
    problem = replace(draft.problem, measured=None)
    if kernel is not None:
        problem = replace(problem, scale_free=False, root_sets_scale=False, conditioned=conditioned)
    draft = replace(draft, problem=problem)
    count = len(draft.partitions)
    model = PartitionModel(
        draft.partitions,
        np.full(count, 1 / count),
        rates or _with_dirichlet(control, "rgene_gamma", problem.priors["rate"]),
        variances,
        per_time=variances is not None,
        kernel=kernel,
        floors=floors,
        shared_ages=shared,
    )
    remarks.note(
        f"{control.where} is run under MCMCTree's model, with {count:,} "
        f"{'locus' if count == 1 else 'loci'} and the {problem.clock} clock. `rate` is its mu"
        + (", and `sigma` the square root of its sigma2" if variances else "")
        + (", in the mean over loci." if count > 1 else ".")
    )
    priors = {name: str(prior) for name, prior in problem.priors_in_use().items()}
    if variances:
        priors = {"rate": priors["rate"], "sigma2": str(variances.mean)} | {
            name: text for name, text in priors.items() if name != "sigma"
        }
    settings = {"tree": control.where, "mcmctree": True, "priors": priors, "outliers": "keep"}
    settings["calibration_prior"] = "condition" if problem.conditioned else "multiply"
    if kernel is not None:
        settings["tree_prior"] = "birth-death" if floors else "uniform"
    return job_of(draft, model, options, settings | fits.settings, tree, remarks)


def _evidence(
    control: Control, tree: Tree, options: Options, remarks: Remarks, read: Reader
) -> tuple[Evidence, SharedAges, float]:
    """With the sets of clades that share an age, and the file's unit of time in the run's."""
    where, bare = control.where, Tree(tree.names, tree.parent, tree.length)
    dated = tip_dates(control, tree.names)
    unit = dated[1] if dated else 1.0
    evidence = read(bare, options, remarks)
    if dated:
        evidence = replace(evidence, dates=evidence.dates or dated[0])
        remarks.note(
            f"{where}: TipDate takes the dates from the names: {dated[0].earliest.min():g} to "
            f"{dated[0].latest.max():g}. The file's times are in units of {unit:g}"
            f"{' years' * dated[0].calendar}; the results, and any option, are in the dates' own."
        )
    sharing = labels.is_duplication(control)
    if options.calibrations is not None:
        remarks.note(f"--calibrations takes the place of the labels in the treefile of {where}.")
        tree, marked = bare, labels.shared_clades(options.calibrations, bare)
    else:
        if dated and (ignored := [text for v, text in tree.labels.items() if v != tree.root]):
            remarks.warn(
                f"{where}: with TipDate, MCMCTree ignores the tree's labels, and so does this "
                f"run: {listing(ignored)}. Give such calibrations with --calibrate."
            )
        if dated:
            has_bound = control.root_age() is not None
            kept = {v: text for v, text in tree.labels.items() if v == tree.root and not has_bound}
            tree = Tree(tree.names, tree.parent, tree.length, kept)
        marked = labels.clades_of_marks(tree) if sharing else []
    if sharing and not marked:
        raise control.error("duplication", "needs two or more nodes with one mark, such as #1")
    scale = unit if dated else None
    stated = labels.label_statements(tree, "the treefile", remarks, sharing, scale)
    stated = labels.with_root_age(stated, tree, control, scale, remarks, crossed=True)
    shared = shared_ages(marked, tree, remarks)
    own = resolve(stated, tree, evidence.dates, where, remarks)
    calibrations = _overridden(own, evidence.calibrations, shared, tree, remarks)
    return replace(evidence, calibrations=calibrations), shared, unit


def _overridden(
    own: list[Calibration],
    given: list[Calibration],
    shared: SharedAges,
    tree: Tree,
    remarks: Remarks,
) -> list[Calibration]:
    """An option's calibration takes the place of the file's on the same age."""

    def nodes(groups: Any) -> list[int]:
        return common_ancestors(groups, tree.parent, range(tree.num_tips, tree.num_nodes))

    leader = {node: members[0] for members in map(nodes, shared) for node in members}
    taken = {leader.get(node, node) for node in nodes([each.tips for each in given])}
    kept, at = [], nodes([each.tips for each in own])
    for calibration, node in zip(own, at, strict=True):
        if leader.get(node, node) in taken:
            remarks.note(f"{calibration.label} is not used, as an option calibrates that node.")
        else:
            kept.append(calibration)
    calibrations = [*kept, *given]
    on_root = zip(calibrations, nodes([each.tips for each in calibrations]), strict=True)
    if not any(
        node == tree.root and each.prior.family != "L" and (each.prior.is_proper or _caps(each))
        for each, node in on_root
    ):
        raise InputError(
            "MCMCTree's model needs a maximum for the root's age. Add RootAge = '<x' to the "
            "control file, label the root, or give --calibrate 'root=U(x)'."
        )
    return calibrations


def _caps(calibration: Calibration) -> bool:
    return calibration.prior.family == ("min" if calibration.is_date else "max")


def _prior_on_ages(
    control: Control,
    evidence: Evidence,
    shared: SharedAges,
    unit: float,
    options: Options,
    remarks: Remarks,
) -> tuple[tuple[float, float] | None, tuple[float, ...], bool]:
    """The kernel, or None for a tree prior of fastdate's; its floors; whether it is conditioned."""
    tree, dates, where = evidence.tree, evidence.dates, control.where
    serial = dates is not None and bool(np.ptp([dates.earliest, dates.latest]))
    birth, death, sampled, sampling, condition = birth_death(control)
    if options.calibration_prior is not None:
        condition = options.calibration_prior == "condition"
    inner = any(calibration.tips for calibration in evidence.calibrations)
    stated = [positive_prior(options, name) for name in ("birth_rate", "sampled_fraction")]
    replaced = options.tree_prior not in (None, "birth-death") or options.pop_size is not None
    replaced |= any(prior is not None and prior.fixed is None for prior in stated)
    if options.calibration_prior == "condition" and (shared or serial):
        raise InputError(
            "MCMCTree's model has no conditioned prior for dated tips, or for nodes that share an "
            "age. Drop --calibration-prior."
        )
    if shared:
        if replaced or any(stated):
            raise InputError("With shared ages the prior is flat. Drop the tree prior's options.")
        remarks.note(
            f"{where}: as in MCMCTree, with shared ages BDparas is not used, and the prior is flat "
            "in the distinct ages."
        )
        return (0.0, 0.0), (), False
    if replaced:
        remarks.note(f"The options' tree prior takes the place of BDparas in {where}.")
        independent = options.tree_prior in (None, "yule", "birth-death", "uniform")
        return None, (), condition and inner and independent and not (serial or options.pop_size)
    birth, death, sampling = birth / unit, death / unit, sampling / unit
    birth, sampled = (
        new.centre if new else old for new, old in zip(stated, (birth, sampled), strict=True)
    )
    if sampling and inner and not serial:
        remarks.note(
            f"{where}: the fourth number of BDparas is only for dated tips, and is not used."
        )
        sampling = 0.0
    floors = np.zeros(tree.num_tips - 2)
    if dates is not None and sampling:
        # A split's kernel begins at the older of the two tips written on either side of it.
        latest = np.where(np.isfinite(dates.latest), dates.latest, -np.inf)
        ages = np.where(np.isfinite(latest), latest.max() - latest, 0.0)
        tips, start, end = tips_below(tree)  # the tips are numbered as they are written
        side = np.flatnonzero(tree.parent == tree.root)[0]
        own = tips[start[side] : end[side]]
        at_root = own.max() if own.min() == 0 else own.min() - 1
        floors = np.delete(np.maximum(ages[1:], ages[:-1]), at_root)
    kernel = birth_death_kernel(birth, death, sampled, sampling)
    return kernel, tuple(floors.tolist()), condition and inner and not serial


def _priors_on_rates(
    control: Control, unit: float, options: Options, remarks: Remarks
) -> tuple[SharedPrior | None, SharedPrior | None]:
    """None where an option, or else fastdate's default, stands in for the file's."""
    found: list[SharedPrior | None] = []
    per_time = {"rgene_gamma": True, "sigma2_gamma": options.clock == "brownian"}
    for key, option in (("rgene_gamma", "rate"), ("sigma2_gamma", "sigma")):
        prior = control.gamma(key)
        wanted = getattr(options, option) is None and (
            option == "rate" or options.clock != "strict"
        )
        if wanted and prior is None:
            remarks.warn(f"{control.where} has no {key}, so the default of {flag(option)} is used.")
        if prior is not None and per_time[key]:
            prior = in_unit(prior, 1 / unit)
        found.append(_with_dirichlet(control, key, prior) if wanted and prior else None)
    return found[0], found[1]


def _with_dirichlet(control: Control, key: str, mean: Prior) -> SharedPrior:
    concentration = (*control.numbers(key), 0.0, 0.0, 0.0)[2]
    independent = (*control.numbers("rgene_gamma"), 0.0, 0.0, 0.0, 0.0)[3] > 0
    return SharedPrior(mean, concentration if concentration > 0 else 1.0, independent)


def _clock_like(evidence: Evidence, rates: SharedPrior | None) -> Tree:
    """Lengths to start from, where there are no data: each node's height goes by its levels."""
    tree, levels = evidence.tree, [0.0] * evidence.tree.num_nodes
    for node, parent in enumerate(tree.parent[:-1].tolist()):
        levels[parent] = max(levels[parent], levels[node] + 1)
    ages = [each.prior.centre for each in evidence.calibrations if not each.is_date]
    height = max(ages, default=1.0) * (rates.mean.centre if rates else 1.0)
    heights = np.array(levels) * (height / levels[-1])
    return Tree(tree.names, tree.parent, heights[tree.parent] - heights)


def _fits(control: Control, tree: Tree, options: Options, remarks: Remarks) -> PartitionFits:
    where, likelihood = control.where, options.likelihood
    if likelihood not in ("normal", "full", "counts"):
        raise InputError(f"MCMCTree's model has no --likelihood {likelihood}. Use normal or full.")
    if options.sites is not None:
        remarks.note("--sites is not used: each locus has its own.")
    seqtype = control.choice("seqtype", 0, range(3))
    approximate = functools.partial(
        Approximation.of_mcmctree, transform=transform_number(control), states=_STATES[seqtype]
    )
    if options.hessian is not None and likelihood == "normal":
        if unused := [key for key in ("seqfile", *SUBSTITUTION) if key in control]:
            remarks.note(
                f"{where}: {listing(unused, 20)} are not used, since {describe(options.hessian)} "
                "has each locus's tips, lengths and Hessian."
            )
        if options.clocks == "shared":
            return measure_partitions(tree, options, remarks)
        source, blocks = describe(options.hessian), read_fits(options.hessian, remarks, tree)
        count = number_of_loci(control, len(blocks), source, remarks)
        partitions = [
            partition_of(block, f"locus{i}", f"{source}, block {i}", likelihood, None, approximate)
            if not len(block.theta)  # else it is a fit of fastdate's, with its own approximation
            else partition_of(block, f"locus{i}", source, likelihood)
            for i, block in enumerate(blocks[:count], 1)
        ]
        return PartitionFits(tree, likelihood, partitions, {})

    model, priors = _substitution(control, seqtype, likelihood, remarks, options.model)
    options = replace(options, model=model)
    if options.clocks == "shared":
        remarks.note("With --clocks shared, the substitution models have fastdate's own priors.")
        return measure_partitions(tree, options, remarks)
    assert options.alignment is not None
    alignment = read_alignment(options.alignment, remarks, options.partitions)
    if options.partitions is None:
        count = number_of_loci(control, len(alignment.parts), alignment.source, remarks)
        parts = [
            replace(part, name=f"locus{i}") for i, part in enumerate(alignment.parts[:count], 1)
        ]
        alignment = replace(alignment, partitions=parts)
    if control.choice("cleandata", 0, range(2)):
        alignment = _cleaned(alignment, remarks)

    def at_fitted_model(found: Fit) -> Approximation:
        edges = len(found.lengths)
        hessian = found.hessian[:edges, :edges]
        hessian = hessian if isinstance(hessian, np.ndarray) else hessian.toarray()
        return approximate(replace(found, gradient=found.gradient[:edges], hessian=hessian))

    return fit_partitions(
        alignment, tree, likelihood, options, remarks, priors.apply, at_fitted_model
    )


def _substitution(
    control: Control, seqtype: int, likelihood: str, remarks: Remarks, stated: str | None
) -> tuple[str, SubstitutionPriors]:
    """The model's spelling, and the file's priors on it. MCMCTree counts the frequencies."""
    number, exact = control.choice("model", 0, range(11)), likelihood == "full"
    kappa, shape = control.gamma("kappa_gamma"), control.gamma("alpha_gamma")
    if stated is not None:
        return stated, SubstitutionPriors(kappa, shape)
    if seqtype == 1:
        raise control.error("seqtype", "is for codons, which fastdate can't fit. Give an in.BV")
    if seqtype == 2 and number in (2, 3):
        name = (control.words("aaRatefile") or ["(none)"])[0]
        text = control.find("aaRatefile", name, remarks) + "+F" * (number == 3)
    elif seqtype == 2 and number in (0, 1):
        text = "Poisson" + "+F" * number
    elif seqtype == 0 and number in _DNA_MODELS:
        text = _DNA_MODELS[number]
    else:
        raise control.error("model", "is a model that fastdate lacks. Give --model")
    has_shape = any(control.numbers("alpha")[:1])
    if has_shape and (categories := control.choice("ncatG", 1, range(1, 33))) > 1:
        text += f"+G{categories}"
    needs = {"kappa_gamma": seqtype == 0 and number in (1, 3, 4), "alpha_gamma": "+G" in text}
    if exact and (
        absent := [key for key, needed in needs.items() if needed and key not in control]
    ):
        remarks.warn(
            f"{control.where} has no {' or '.join(absent)}, so fastdate's default is used."
        )
    if exact and seqtype == 0 and number > 4:
        remarks.note(f"The exchange rates of {text} have fastdate's own priors.")
    f84 = seqtype == 0 and number == _F84
    return text, SubstitutionPriors(kappa or (Prior("G", (1, 0.2)) if f84 else None), shape, f84)


def _cleaned(alignment: Alignment, remarks: Remarks) -> Alignment:
    """Without the sites at which a sequence that the locus has is ambiguous, or has a gap."""
    informative, parts = alignment.alphabet.allowed.min(axis=1) == 0, []
    for part in alignment.parts:
        codes = alignment.codes[:, part.sites]
        certain = codes[informative[codes].any(axis=1)] < len(alignment.alphabet.states)
        parts.append(replace(part, sites=part.sites[certain.all(axis=0)]))
    before, after = (sum(len(part.sites) for part in each) for each in (alignment.parts, parts))
    remarks.note(f"cleandata = 1 leaves {after:,} of the {before:,} sites of {alignment.source}.")
    return replace(alignment, partitions=parts)

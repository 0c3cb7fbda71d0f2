"""An alignment from a file of any format, in the order of a tree's tips."""

import io
from collections.abc import Sequence
from dataclasses import replace

from fastdate._errors import InputError, Remarks
from fastdate._read.alignments.alignment import Alignment, Partition
from fastdate._read.alignments.nexus import is_nexus, read_nexus
from fastdate._read.alignments.partitions import own_partitions, parse_partitions
from fastdate._read.alignments.phylip import is_phylip, read_phylip
from fastdate._read.alignments.rows import Rows, copy_matches, encode
from fastdate._read.names import listing, match_names, with_nearest
from fastdate._read.text import Source, describe, read_text


def is_fasta(text: str) -> bool:
    return text.lstrip().startswith(">")


def read_fasta(text: str, where: str, remarks: Remarks, tips: Sequence[str] | None) -> Rows:
    """A name ends at its first space, unless whole titles suit the tree's `tips` better."""
    from Bio.SeqIO.FastaIO import SimpleFastaParser

    records = SimpleFastaParser(io.StringIO(text.lstrip()))
    rows = [(title.strip(), "".join(row.split())) for title, row in records]
    words = [(title.split() or [""])[0] for title, _ in rows]
    titles = [title for title, _ in rows]
    if words != titles:
        if tips is None:
            by_word = len(set(words)) == len(words)
        else:
            missed = [match_names(n, tips, where, Remarks()).count(-1) for n in (words, titles)]
            by_word = missed[0] <= missed[1] and len(set(words)) == len(words)
        if by_word:
            remarks.note(f"{where}: each name was read up to its first space.")
            rows = [(word, row) for word, (_, row) in zip(words, rows, strict=True)]
    dots = sum(row.count(".") for _, row in rows)
    if "." not in rows[0][1] and dots > sum(len(row) for _, row in rows[1:]) / 4:
        remarks.note(f"{where}: '.' was read as the first sequence's letter at that site.")
        return copy_matches(rows, ".")
    return rows


def read_alignment(
    source: Source,
    remarks: Remarks,
    partitions: Source | None = None,
    tips: Sequence[str] | None = None,
) -> Alignment:
    """FASTA, PHYLIP or NEXUS. Given a tree's `tips`, the rows take their order and spelling."""
    where, text = describe(source), read_text(source, remarks)
    alphabet = None
    parts: list[Partition] = []
    if is_fasta(text):
        rows = read_fasta(text, where, remarks, tips)
    elif is_nexus(text):
        rows, alphabet = read_nexus(text, where)
    elif is_phylip(text):
        rows, parts = read_phylip(text, where, remarks)
    else:
        raise InputError(f"{where} is not a FASTA, PHYLIP or NEXUS alignment.")
    alignment = encode(rows, alphabet, where, remarks)
    if partitions is not None:
        stated = read_text(partitions, remarks)
        parts = parse_partitions(stated, alignment.num_sites, describe(partitions), remarks)
    elif is_nexus(text):
        parts = own_partitions(text, alignment.num_sites, where, remarks)
    if len(parts) > 1:
        shown = [
            f"{p.name} ({', '.join(filter(None, [str(len(p.sites)), p.model]))})" for p in parts
        ]
        remarks.note(f"{len(parts)} partitions (with their sites): {listing(shown)}.")
    alignment = replace(alignment, partitions=parts)
    if tips is None:
        return alignment
    order = rows_of_tips(alignment.names, tips, where, remarks)
    return replace(alignment, names=list(tips), codes=alignment.codes[order])


def rows_of_tips(names: list[str], tips: Sequence[str], where: str, remarks: Remarks) -> list[int]:
    """For each tip, the index of its name. Names and tips must pair off."""
    found = match_names(names, tips, where, remarks)
    row_of = {tip: row for row, tip in enumerate(found)}
    lacking = [name for tip, name in enumerate(tips) if tip not in row_of]
    extra = [name for name, tip in zip(names, found, strict=True) if tip < 0]
    if lacking or extra:
        problems = [f"Only in the tree: {with_nearest(lacking, extra, 5)}."] if lacking else []
        problems += [f"Only in {where}: {listing(extra)}."] if extra else []
        raise InputError(
            f"The tree and {where} have different names. {' '.join(problems)} "
            "Rename or remove these, so that both have the same."
        )
    return [row_of[tip] for tip in range(len(tips))]

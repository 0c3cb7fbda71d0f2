import contextlib
import gzip

import numpy as np
import pytest

from fastdate._errors import InputError, Remarks
from fastdate._read.alignments.alignment import DNA, PROTEIN
from fastdate._read.alignments.read import read_alignment

ROWS = ["ACGTACGTACGT", "ACGTRCGTAC-T", "ATGTACGTACGG"]
SHORT = ["a", "b", "c"]
LONG = ["Homo_sapiens_1", "Homo_sapiens_2", "Pan_troglodytes"]
SPACED = ["H sapiens", "P paniscus", "G gorilla"]
TEN = ["ABCDEFGHIK", "ABCDEFGHIL", "ABCDEFGHIM"]
NUMBERS = ["1", "2", "007"]
ODD = ["A/x(H1N1)|2009-04", "d'Ivoire", "Åland=é.copy"]
NEXUS = "#NEXUS\n[it's; [nested]]\nbegin data; dimensions ntax=3 nchar=12;\nformat datatype=dna "


def lines(form, names=SHORT, rows=ROWS):
    return "".join(
        form.format(n=n, s=s, a=s[:6], b=s[6:]) for n, s in zip(names, rows, strict=True)
    )


FASTA = lines(">{n}\n{s}\n")
DOTS = [ROWS[0], "....R.....-.", ".T.........G"]
DIALECTS = [
    (FASTA, SHORT),
    ("\n" + lines(">{n} a description\n{a} \n\n{b}\n").lower().replace("t", "u"), SHORT),
    (lines(">x {n}\n{s}\n"), ["x a", "x b", "x c"]),
    (lines(">{n}\n{s}\n", rows=DOTS), SHORT),
    *(("3 12\n" + lines("{n:10}{s}\n", names), names) for names in (SHORT, SPACED, TEN)),
    *(("3 12\n" + lines("{n} {s}\n", names), names) for names in (SHORT, LONG)),
    *((" 3 12\n\n" + lines("{n}  {a}\n{b}\n", names), names) for names in (LONG, SPACED)),
    ("3 12\n" + lines("{n} {a}\n", LONG) + "\n" + lines("   {b}\n"), LONG),
    ("3 12 I\n" + lines("{n:10}{a}\n", TEN) + lines("{b}\n"), TEN),
    ("3 12\n" + lines("{n}\n{a} {b}\n", LONG) + "//end of file\nnotes\n", LONG),
    ("3 12 G\nG 2 6 6\n" + lines("{n}  {s}\n", rows=DOTS), SHORT),
    (
        "3 6\n" + lines("{n}  {a}\n") + "\n3 6\n" + lines("{n}  {b}\n", SHORT[::-1], ROWS[::-1]),
        SHORT,
    ),
    (
        NEXUS + ";\nmatrix\n" + lines("'{n}' {a} [6] {b}\n", SPACED).replace("R", "{AG}") + ";end;",
        SPACED,
    ),
    ("3 12\n" + lines("{n} {a} 6\n", LONG) + lines("{n} {b}\t12\n", LONG), LONG),
    ("3 12\n" + lines("{n}\n{a} 6\n{b} 12\n", NUMBERS), NUMBERS),
    # A line that only counts the sites must not pass for a sequence's piece.
    ("3 12\n" + lines("{n}  {a}\n") + "7\n" + lines("{b}\n"), SHORT),
    ("3 12\n" + lines("{n}\xa0{a}\xa0{b}\n"), SHORT),
    ("3 12 I\n" + lines("{n}\n") + "1\n" + lines("{a}\n") + "7\n" + lines("{b}\n"), SHORT),
    (
        NEXUS
        + "missing='?' transpose=no;\nmatrix\n"
        + lines("{n} {s}\n", ODD).replace("TA", "UA")
        + ";",
        ODD,
    ),
    (
        NEXUS.replace("ntax=3", "")
        + ";\nmatrix\n"
        + lines("{n}\n{a}\n{b}\n", ODD).replace("R", "(A G)")
        + ";end;\nbegin distances; format triangle=both; matrix a 0; end;",
        ODD,
    ),
    (NEXUS + "interleave;\nmatrix\n" + lines("{n} {a}\n") + lines("{n} {b}\n") + ";end;", SHORT),
    (
        NEXUS + "matchchar=. interleave=no;\nMATRIX\n" + lines("{n}\n{a}\n{b}\n", rows=DOTS) + ";",
        SHORT,
    ),
]
SETS = NEXUS + ";\nmatrix\n" + lines("{n} {s}\n") + ";end;\n"
CODONS = "begin assumptions; charset one = 1-.\\3; charset rest = 2-12\\3 3 - 12\\3; end;"


@pytest.fixture
def read(tmp_path):
    def read(content, partitions=None, tips=None, remarks=None):
        (tmp_path / "in").write_bytes(content if isinstance(content, bytes) else content.encode())
        (tmp_path / "parts").write_text(partitions or "")
        parts = partitions and tmp_path / "parts"
        return read_alignment(tmp_path / "in", remarks or Remarks(), parts, tips)

    return read


@pytest.mark.parametrize(("text", "names"), DIALECTS)
def test_every_dialect_gives_the_same_alignment(read, text, names):
    for data in (
        text,
        text.replace("\n", "\r\n").encode("utf-8-sig"),
        gzip.compress(text.encode()),
    ):
        alignment = read(data)
        assert (alignment.names, alignment.alphabet) == (names, DNA)
        assert [alignment.sequence(row) for row in range(3)] == ROWS


def test_lines_after_the_last_sequence_draw_a_warning(read):
    remarks = Remarks()
    alignment = read("3 12\n" + lines("{n}  {a}\n{b}\n") + "d  ACGTAC\nGTACGT\n", remarks=remarks)
    assert [alignment.sequence(row) for row in range(3)] == ROWS
    assert "2 line(s) after them were not read, starting with 'd  ACGTAC'" in remarks.warnings[0]


def test_protein_is_recognised(read):
    alignment = read(">a\nMKVLBAC*\n>b\nmkilzacx\n>c\nMRVLJAC-\n")
    assert (alignment.alphabet, alignment.sequence(1)) == (PROTEIN, "MKILZAC-")


def test_rows_follow_the_tree(read):
    alignment = read(lines(">{n}\n{s}\n", SPACED), tips=["G_gorilla", "H_sapiens", "P_paniscus"])
    assert alignment.sequence(0) == ROWS[2]
    with pytest.raises(InputError, match=r"Only in the tree: 'Homo_sapiens_3'.*'Homo_sapiens_2'"):
        read(lines(">{n}\n{s}\n", LONG), tips=[LONG[0], "Homo_sapiens_3", LONG[2]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FASTA.replace("-T", "T"), r"differ in length.*b \(11\)"),
        ("3 12\n" + lines("{n}  {s}\n").replace("-T", "T"), r"b \(11\)"),
        (SETS.replace("-T", "T"), r"b \(11\)"),
        ("3 12 S\n" + lines("{n}  {a}\n{b}\n").replace("-T", "T"), "'b' does not fit"),
        ("3 12\n" + lines("{n}  {s}\n").replace("R", "é"), "'b' hold symbols"),
        (NEXUS + "; matrix\n" + lines("{n} {a}\n{b}\n").replace("-T", "T") + ";", "'b' has"),
        (SETS.replace("ntax=3", "").replace("ACGG", "ACG"), "'c' has another number"),
        (SETS.replace("TR", "Té"), "'b' has .* outside ASCII"),
        (SETS.replace("TR", "T+"), r"'b' has '\+' at site 5"),
        (SETS.replace("dna", "dna transpose"), "transposed"),
        (SETS.replace("dna", "dna labels=no"), "unlabelled"),
        (SETS.replace("ntax=3", "ntax=2"), "ntax=2"),
        (SETS.replace("dna ", ""), "`format` command ends in '='"),
        ("3 12\n" + lines("{n}\n") + "1\n" + lines("{s}\n").replace("-", ""), r": 'b \(11\)'\."),
        ("3 13\n" + lines("{n}  {s}\n"), "13 sites"),
        ("4 12\n" + lines("{n}  {s}\n"), "4 sequences"),
        (FASTA.replace("R", "E"), "'b' has 'E' at site 5"),
        (FASTA.replace("R", "é"), "'b' has 'é' at site 5"),
        (FASTA.replace(">c", ">a"), "several sequences are named 'a'"),
        (SETS.replace("\nc ", "\na "), "several sequences are named 'a'"),
        (SETS.replace("dna", "standard"), "datatype=STANDARD"),
        (SETS.replace("ntax=3", "ntax=4"), "ntax=4"),
        (">a\nAC\n>b\nAC\n", "at least three"),
        (">a\n>b\n>c\n", "empty"),
        ("3 1\n(a,b,c);", "not a FASTA"),
        ("", "not a FASTA"),
    ],
)
def test_a_mistake_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "partitions", "models"),
    [
        (SETS + CODONS, None, [None, None]),
        (FASTA, "#nexus\n" + CODONS, [None, None]),
        (FASTA, "DNA, one = 1-12\\3\n\n# note\nDNA,rest=2-12/3, 3-12/3", [None, None]),
        (
            FASTA,
            "TN{2,3}+G, one = 1,4,7,10\nLGF, rest = 2-3 5-6 8-9 11-12",
            ["TN{2,3}+G", "LG+F+G4"],
        ),
        (
            FASTA,
            "#nexus\n" + CODONS + "charset all=1-.; charpartition p = TN{2,3}:one, JC:rest;",
            ["TN{2,3}", "JC"],
        ),
        (
            SETS + CODONS + "begin mrbayes; charset x=1-4; partition p = 2: one, rest;",
            None,
            [None, None],
        ),
    ],
)
def test_partitions(read, text, partitions, models):
    one, rest = read(text, partitions).partitions
    assert (one.name, one.sites.tolist(), len(rest.sites)) == ("one", [0, 3, 6, 9], 8)
    assert [one.model, rest.model] == models


def test_no_site_is_dropped_or_counted_twice(read):
    remarks = Remarks()
    assert read(FASTA, "DNA, a = 1-10", remarks=remarks).partitions[1].sites.tolist() == [10, 11]
    assert not read(SETS + CODONS + "charset x = 1-4;", remarks=remarks).partitions
    assert len(remarks.warnings) == 2
    for partitions, message in {"a=1-6\nb=6-12": "site 6 is in both", "a=1-13": "1-13"}.items():
        with pytest.raises(InputError, match=message):
            read(FASTA, partitions)


def test_mangled_files_are_read_whole_or_refused(read):
    rng, accepted = np.random.default_rng(1), 0

    def mangled(text):
        for _ in range(rng.integers(1, 4)):
            at = rng.integers(len(text) + 1)
            text = (
                text[:at]
                + rng.choice([*"\n ;=,:'\"[]{}(.\\-0A>ß", ""])
                + text[at + rng.integers(4) :]
            )
        return text

    samples = [text for text, _ in DIALECTS] + [
        SETS + CODONS + "charpartition p = JC:one, x:rest;"
    ] * 4
    cases = [(mangled(text), None) for text in samples * 25]
    cases += [(FASTA, mangled("JC, a = 1-12\\2\nDNA, b = 2-12\\2")) for _ in range(80)]
    for text, partitions in cases:
        with contextlib.suppress(InputError):
            alignment = read(text, partitions)
            sites = np.concatenate([part.sites for part in alignment.parts])
            assert sorted(sites) == list(range(alignment.num_sites))
            assert alignment.codes.max() < len(alignment.alphabet.letters)
            accepted += 1
    assert accepted > 25

"""The models and rates that other programs write into files of partitions."""

import pytest

from fastdate._errors import InputError, Remarks
from fastdate._read.alignments.partitions import parse_partitions

SETS = "#nexus\nbegin sets; charset a = 1-6\\3  2-6\\3; charset b = 3 6-12; "


def read(text, remarks=None):
    parts = parse_partitions(text, 12, "file", remarks or Remarks())
    assert [len(part.sites) for part in parts] == [4, 8]
    return [(part.name, part.model, part.rate) for part in parts]


@pytest.mark.parametrize(
    ("text", "models", "rates"),
    [
        (SETS + "charpartition mymodels = TIM2e: a, K3P: b;", ["TIM2e", "K3P"], None),
        (SETS + "charpartition mine = TPM2: a, TIM: b;", ["TPM2", "TIM"], None),
        (SETS + "charpartition mine = Q.plant: a, C20: b;", ["Q.plant", "C20"], None),
        (SETS + "charpartition mymodels = EAL: a, my.dat: b;", ["EAL", "my.dat"], None),
        (SETS + "charpartition PF = TRN+I+G+X:a, 010010:b;", ["TRN+I+G+X", "010010"], None),
        (
            SETS + "charpartition mymodels = TN{2,3}+R2{.5,1,.5,2}: a{0.49}, JC: b {1e-1};",
            ["TN{2,3}+R2{.5,1,.5,2}", "JC"],
            [0.49, 0.1],
        ),
        (
            "#nexus\nbegin sets; charset a = x.phy:DNA, 1-4; charset b = DNA, 5-12;"
            "charpartition mymodels = JC: a, F81+F: b;",
            ["JC", "F81+F"],
            None,
        ),
        ("DNAF, a = 1-6\\3, 2-6\\3\nDNA, b = 3  6-12", [None, None], None),
        ("mtVer, a = 1-4\nQ.pfamF, b = 5-12", ["mtVer+G4", "Q.pfam+F+G4"], None),
        ("FLAVIX, a = 1-4\nMy.dat+G, b = 5-12", ["FLAVI+FO+G4", "My.dat+G"], None),
        (
            "HKY{1/4}+G4m{.5}+BU{2}, a = 1-4\nJC+BU{0.5}+FE, b = 5-12",
            ["HKY{1/4}+G4m{.5}", "JC+FE"],
            [2, 0.5],
        ),
    ],
)
def test_models_and_rates(text, models, rates):
    remarks = Remarks()
    assert read(text, remarks) == list(zip("ab", models, rates or [None] * 2, strict=True))
    assert not remarks.warnings


@pytest.mark.parametrize("names", [("EX2", "EX3"), ("TPM2", "COI"), ("pos1+2", "pos3"), ("1", "2")])
def test_the_names_of_genes_stay_names(names):
    text = SETS + "charpartition genes = {}: a, {}: 3 6-12;".format(*names)
    assert read(text) == [(name, None, None) for name in names]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (SETS + "charpartition p = HKY: a, GRT: b;", "'GRT' was read as a partition's name"),
        (SETS + "charpartition p = TPM2: a, COI: b;", "'TPM2' was read as a partition's name"),
        (SETS + "charpartition p = JC: a{2}, JC: b;", "only some partitions"),
        ("DNAF, a = 1-4\nDNA, b = 5-12", "best_scheme.nex"),
        ("LG, a = 1-4\nWAG, b = 5-12", "has +G4"),
    ],
)
def test_what_was_assumed_is_said(text, said):
    remarks = Remarks()
    assert [rate for _, _, rate in read(text, remarks)] == [None, None]
    assert [said in remark for remark in remarks.notes + remarks.warnings] == [True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#nexus\nbegin sets; charset a = a.fa: *; charset b = b.fa: *;", "several files"),
        ("#nexus\nbegin sets; charset a_b = a.fa,b.fa: ;", "several files"),
        ("#nexus\nbegin sets; charset a = CODON5, 1-12;", "CODON5 needs a model of codons"),
        (SETS + "charpartition p = JC: a{0}, JC: b{1};", "positive number"),
    ],
)
def test_what_cannot_be_used_is_named(text, message):
    with pytest.raises(InputError, match=message):
        read(text)

"""The names of substitution models, as IQ-TREE and other programs write them."""

import re

# For the pairs AC, AG, AT, CG, CT and GT, equal digits mean equal rates. Each code has two models:
# one with equal frequencies, and one without.
_DNA_CODES = {
    "000000": ("JC", "F81"),
    "010010": ("K80", "HKY"),
    "010020": ("TNe", "TN"),
    "012210": ("K3P", "K3Pu"),
    "121020": ("TPM2", "TPM2u"),
    "120120": ("TPM3", "TPM3u"),
    "012230": ("TIMe", "TIM"),
    "121030": ("TIM2e", "TIM2"),
    "120130": ("TIM3e", "TIM3"),
    "412310": ("TVMe", "TVM"),
    "123450": ("SYM", "GTR"),
}
DNA_MODELS = {name: code for code, names in _DNA_CODES.items() for name in names}
EQUAL_FREQUENCIES = {equal for equal, _ in _DNA_CODES.values()}
PROTEIN_MODELS = (
    "Blosum62", "cpREV", "Dayhoff", "DCMut", "FLAVI", "FLU", "HIVb", "HIVw", "JTT", "JTTDCMut",
    "LG", "mtART", "mtInv", "mtMAM", "mtMet", "mtREV", "mtVer", "mtZOA", "PMB", "Poisson", "Q.bird",
    "Q.insect", "Q.LG", "Q.mammal", "Q.pfam", "Q.pfam_gb", "Q.plant", "Q.yeast", "rtREV", "VT",
    "WAG",
)  # fmt: skip
_SYNONYMS = {
    "JC": "JC69",
    "K80": "K2P",
    "HKY": "HKY85",
    "TN": "TN93 TrN",
    "TNe": "TNef TrNe TrNef TN93ef",
    "K3P": "K81 TPM1",
    "K3Pu": "K3Puf K81u K81uf TPM1u TPM1uf",
    "TPM2u": "TPM2uf",
    "TPM3u": "TPM3uf",
    "TIM": "TIM1 TIM1uf",
    "TIMe": "TIMef TIM1e TIM1ef",
    "TIM2": "TIM2uf",
    "TIM2e": "TIM2ef",
    "TIM3": "TIM3uf",
    "TIM3e": "TIM3ef",
    "TVMe": "TVMef",
    "GTR": "REV",
    "JTTDCMut": "JTT-DCMut",
    "mtREV": "mtREV24",
}
_NAMES = {
    spelling.upper(): name
    for name in (*DNA_MODELS, *PROTEIN_MODELS)
    for spelling in (name, *_SYNONYMS.get(name, "").split())
}

# Models, and terms after a plus, that other programs have and fastdate lacks.
_LACKING = {
    r"C[1-6]0(OPT|TEST)?|(JTT)?CF4G?|FMIX|UDM\w+|SSF|PMSF": "a profile mixture",
    r"EX[23]|EX_EHO|EHO|UL[23]|LG4[MX]?|MIX": "a mixture of matrices",
    r"NQ\.\w+|NONREV|UNREST|STRSYM": "a model that is not reversible",
    r"(RY|WS|MK)?\d{1,2}\.\d{1,2}[ABC]?": "a Lie Markov model",
    r"GTR20|PROTGTR": "a protein matrix estimated from the alignment",
    r"((KOSI07|SCHN05|ECM\w*)_)?(GY|MG)(K|[012]K(T[SV])?)?|KOSI07|SCHN05|ECM\w*|CODON\d*"
    r"|F[13]X4": "a model of codons",
    r"JC2|GTR2|GTRX|BIN[XF]?|MK|ORDERED|MORPH|MULTI\w*": "a model of binary or morphological data",
    r"H\d*": "a model of heterotachy",
    r"P": "a polymorphism-aware model",
    r"E": "a model of sequencing error",
    r"F(RY|WS|MK|\d{4})": "a constraint on the frequencies",
    r"G\d*A": "gamma rates at each category's median",
    r"ASC_\w+": "a correction for constant sites other than Lewis's",
    r"MFP?|(TEST|TESTNEW)(MERGE)?(ONLY)?": "a request to choose a model",
}


def model_name(word: str) -> str | None:
    """The usual spelling of a model that fastdate has. A code of six digits is its own name."""
    return word if re.fullmatch("[0-9]{6}", word) else _NAMES.get(word.upper())


def lacking_kind(word: str) -> str | None:
    """What a model or a term is, if it is a known one that fastdate lacks."""
    return next((kind for key, kind in _LACKING.items() if re.fullmatch(key, word.upper())), None)

"""Damaged files give a sound result or an InputError, and nothing else."""

import os
import random

import numpy as np
import pytest

from fastdate import InputError
from fastdate._errors import Remarks
from fastdate._read.calibrations.read import move_tip_calibrations, read_calibrations
from fastdate._read.dates.read import dates_from_names, read_dates
from fastdate._read.trees.counts import recognise_counts
from fastdate._read.trees.read import read_trees

ROUNDS = int(os.environ.get("FASTDATE_FUZZ_ROUNDS", "600"))
PIECES = [
    *(bytes([byte]) for byte in b"()[]{}'\",;:=#$@<>|/-.+ \t\n\r\0\xff019eAB"),
    *(
        text.encode()
        for text in [
            "NA",
            "XX",
            "1e999",
            "inf",
            "²",
            "٣",
            "\u2028",
            "ß",
            "mrca(",
            "root",
            "date",
            "age",
            "//",
        ]
    ),
    b"9" * 5000,
]
TREES = [
    "((A|2020-01-02:1,'B b|2019.5':2e-3)95:3[&x],C|03/14/2018:4,(D_2017:1):5);\n(A:1,B:0,C:2);",
    "#NEXUS\nbegin taxa; taxlabels a b c; end;\nbegin trees; translate 1 a_1.5, 2 'b_2', 3 c_3;\n"
    "tree t = [&R] (1:1,2:[&r=1]2,3:3); end;",
    "3 1\n((A:1,B #1:2)B(1,2):1,C:1)'>1';//end",
]
DATES = [
    'name,date,age\nA,2020-03-14,3\nB,"2019,5",4\nC,13/01/2018,\nD_d,[2017:2018],5\n',
    "5\nA 2020.5\nB l(2019-03)\nC b(2017,2018)\nmrca(A,B) u(2000)\nC,D_d NA:1999\n",
    "Title\nstrain;age min;age max\nA;0;0\nB;1.200,5;3000\nC;10;\n",
    "id\tyear\tmonth\nA\t2020\tMar\nB\t2019\t3\n",
    "id\tcal BP from\tcal BP to\tAge (ka)\nA\t30±2\t9\tmodern\nB\t3 ka\t2\t1\n",
    "id,Date (BCE)\nA,300-200\nB,day 3\nC,26-23 calBCE (3990±40 BP)\n",
    "!Taxon='A' sampleTime=2020-10-31\n!MRCA=x TaxonA=A TaxonB=B MinTime=1990 MaxTime=2000;",
    "A\t20200314\nB\t43904\nC\t14 Mar 20\nD_d\t500 BC\n",
]
CALIBRATIONS = [
    "A,B=uniform(6,8)\nroot=gamma(2,3,offset=9)\nC=max(1)\n",
    "A,B=uniform(2001-02,2002-03-04)\nC,D_d=age:B(1,2)\n",
    "numsites = 9\nmrca = X A B\nmin = X 6\nmax = X 8\n",
    "4 1\n((A,B)'>.06<.08',(C,D_d)@.1 $1)'ST(1,.1,2,3)';",
    "group,left,right,min,max\nX,A,B,6,8\nY,C,D_d,3,\n",
    "tips;prior;date\nA B;min(3);2001-01\n",
    "2\nmrca(A,B) b(-8,-6)\nC -1\n",
    "!MRCA='x' TaxonA=A TaxonB=B MinTime=6;\n!NodeName=inner Distribution=exponential lambda=2",
    "#NEXUS\nbegin r8s; mrca X A B; fixage taxon=X age=3; constrain taxon=inner min_age=1; end;",
    "node,prior,mean,sd,min (Ma),soft max (ka)\n6,normal,3,1,,\ninner,,,,2,9000\n",
    "1\nA B 8 6\n",
    "mrca: A, B, minage=6;\n",
    "treefile = tree.nwk\nRootAge = '>1<2'\n",
]


def damaged(samples):
    rng = random.Random(1)
    for _ in range(ROUNDS):
        data = rng.choice(samples).encode()
        for _ in range(rng.randint(1, 4)):
            at, other = rng.randint(0, len(data)), rng.randint(0, len(data))
            piece = rng.choice([b"", data[other : other + 9], *rng.sample(PIECES, 3)])
            data = data[:at] + piece + data[at + rng.choice([0, 0, 1, 1, 3, 12]) :]
        yield data


def check_dates(dates):
    assert (dates.earliest <= dates.latest).all()
    assert (dates.earliest < np.inf).all() and (dates.latest > -np.inf).all()


def use_trees(path, _):
    for tree in read_trees(path, Remarks()):
        assert (tree.parent[:-1] > np.arange(tree.root)).all()
        assert (np.bincount(tree.parent[:-1])[tree.num_tips :] >= 2).all()
        assert np.isfinite(recognise_counts(tree, None, Remarks())[0].length).all()
        assert tree.length.min() == 0
        check_dates(dates_from_names(tree, Remarks()))
        break


def use_dates(path, tree):
    check_dates(read_dates(path, tree, Remarks())[0])


def use_calibrations(path, tree):
    has_years = b"200" in path.read_bytes()
    dates = read_dates({"A": 2020.5}, tree, Remarks())[0] if has_years else None
    found = read_calibrations((), path, tree, dates, Remarks())
    dates, found = move_tip_calibrations(found, tree, dates, Remarks())
    assert all(c.prior.low <= c.prior.centre <= c.prior.high and len(c.tips) != 1 for c in found)
    if dates is not None:
        check_dates(dates)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("samples", "use"), [(TREES, use_trees), (DATES, use_dates), (CALIBRATIONS, use_calibrations)]
)
def test_only_input_errors(file, tree, samples, use):
    refused = 0
    for data in damaged(samples):
        try:
            use(file(data), tree)
        except InputError:
            refused += 1
        except Exception as error:
            error.add_note(f"input: {data[:400]!r}")
            raise
    assert 0 < refused < ROUNDS

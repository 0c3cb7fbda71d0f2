import datetime
import gzip
import random
from math import inf, nan

import numpy as np
import pytest

from fastdate import InputError
from fastdate._calendar import calendar_date, decimal_year
from fastdate._read.dates.read import dates_from_names, read_dates

MARCH_1, MARCH_14, MARCH_31 = (2020 + days / 366 for days in (60.5, 73.5, 90.5))
YEAR_2020 = 2020 + 0.5 / 366, 2020 + 365.5 / 366
ROWS = [("A", "2020.25"), ("B", "2019.5"), ("C", "2018.125"), ("D_d", "2017.75")]


def lines(form, rows=ROWS):
    return "".join(form.format(*row) + "\n" for row in rows)


@pytest.fixture
def read(file, tree, remarks):
    def ranges(content, **options):
        source = content if isinstance(content, dict) else file(content)
        dates, _ = read_dates(source, tree, remarks, **options)
        return list(zip(dates.earliest.tolist(), dates.latest.tolist(), strict=True))

    return ranges


def test_decimal_years_agree_with_treetime_and_convert_back():
    utils = pytest.importorskip("treetime.utils")
    rng = random.Random(1)
    for _ in range(500):
        day = datetime.date.fromordinal(rng.randint(1, 800_000))
        assert decimal_year(day) == pytest.approx(utils.numeric_date(day), abs=1e-11)
        assert calendar_date(decimal_year(day)) == day.isoformat()


def test_calendar_dates_before_year_one():
    years = [0.0, -0.001, -43.797, -65e6, nan]
    expected = ["0000-01-01", "-0001-12-31", "-0044-03-15", "-65000000-01-01", ""]
    assert [calendar_date(year) for year in years] == expected


@pytest.mark.parametrize(
    "content",
    [
        "name\tdate\n" + lines("{}\t{}"),
        "name, date\r" + lines("{}, {}").replace("\n", "\r"),
        ("Strain;Collection Date\n" + lines("{};{}").replace(".", ",")).encode("utf-16"),
        gzip.compress(lines("{},{}").encode(), mtime=0),
        "name,date\n" + lines('"{}","{}"').replace(".", ","),
        "sep=;\nSampling dates, 2020;\nExported;2024-01-01\n;\nNAME;DATE\n\n" + lines("{};{};"),
        "date_submitted,id,age,date,virus\n" + lines("2021-01-01,7,30,{1},{0}"),
        "strain,kind,host,date\nX,sample,9 years,\n" + lines("{},sample,30 years,{}"),
        "strain\tnote\tdate\n" + lines('{}\t"6 inch\t{}', ROWS[:1]) + lines("{}\tx\t{}", ROWS[1:]),
        "name,note,date\n" + lines('{},"two\nlines, here",{}'),
        "Probe;Wann\n" + lines("{};{}"),
        "#name\tdate\n" + lines("{}\t{}"),
        '"name" "date"\n' + lines('"row" "{}" {}'),
        "date\n" + lines("{}\t{}"),
        "4\t\n" + lines("{}\t{}", ROWS[:2]) + lines("{}   {}", ROWS[2:]),
        "# the name and date\n" + lines("{} {} more words # note"),
        lines("{} {}").replace("_", " "),
        "name,date\nX,garbage\n" + lines("{},{}") + "A,2020.25\nA,NA\nTotal,4\n",
    ],
    ids=lambda content: ascii(content)[:40],
)
def test_layouts_give_the_same_dates(read, content):
    assert read(content) == [(float(date), float(date)) for _, date in ROWS]


@pytest.mark.parametrize(
    ("spellings", "expected"),
    [
        (
            "2020-03-14;2020/3/14;2020.03.14;14/03/2020;3/14/2020;14.3.2020;20200314;43904;"
            "14 Mar 2020;14-MAR-20;March 14th, 2020;2020-Mar-14;Sat, 14 Mar 2020 10:00:00 GMT;"
            "2020-03-14T23:10:00+02:00;3/14/2020 1:00 PM;2020年3月14日;２０２０–03–14;'2020-03-14",
            (MARCH_14, MARCH_14),
        ),
        (
            "2020-03;202003;2020-03-XX;2020-03-00;03/2020;Mar-2020;2020-03-01/2020-03-31;"
            "[2020-03-01:2020-03-31];2020-03-01:2020-03-31;b(2020-03-31,2020-03-01);"
            "2020-03-01 to 2020-03-31",
            (MARCH_1, MARCH_31),
        ),
        ("2020;2020-XX-XX;2020-xx-15;2020 AD;2020-01/2020-12;2020/2020", YEAR_2020),
        ("2020.0;2020,0;2.02e3;2 020,0", (2020, 2020)),
        ("[2019:2020];2019:2020;b(2019, 2020);B(2020,2019)", (2019, 2020)),
        ("l(2019.5);2019.5:NA;>2019.5", (2019.5, inf)),
        ("u(2019);NA:2019", (-inf, 2019)),
        ("-500;-500.0;\N{MINUS SIGN}500", (-500, -500)),
        ("501 BC;2450 BP;-0500-XX-XX", (-500 + 0.5 / 365, -500 + 364.5 / 365)),
        (";NA;?;XXXX-XX-XX;nan;#N/A;not collected;NA:NA", (-inf, inf)),
    ],
)
def test_spellings(read, spellings, expected):
    for text in spellings.split(";"):
        other = "2019-05-01" if text == "43904" else "2019.75"
        assert read(f"name\tdate\nA\t{text}\nB\t{other}\n")[0] == pytest.approx(
            expected, abs=1e-9
        ), text


def test_whole_numbers_are_years_only_among_years(read, said):
    assert read("A 0\nB 3\nC 15\nD_d 2020\n") == [(0, 0), (3, 3), (15, 15), (2020, 2020)]
    assert "exact times" in said()
    assert read("name,time\nA,2020\nB,43904\n")[:2] == [(2020, 2020), (43904, 43904)]


def test_day_and_month(read):
    ambiguous = "A,01/03/2020\nB,02/02/2020\n"
    with pytest.raises(InputError, match="line 1.*--date-order"):
        read(ambiguous)
    assert read(ambiguous, date_order="dmy")[0][0] == pytest.approx(MARCH_1, abs=1e-9)
    assert read("A,03/01/20\n", date_order="mdy")[0][0] == pytest.approx(MARCH_1, abs=1e-9)
    assert read(ambiguous + "not_in_tree,13/02/2020\n")[0][0] == pytest.approx(MARCH_1, abs=1e-9)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("A,2020-02-30\n", r"line 1 \(A\).*February 2020 has no day 30"),
        ("A,2020-13-01\n", "no month 13"),
        ("A,13/01/2020\nB,01/13/2020\n", "line 2.*month/day/year, but '13/01/2020'"),
        ("A,20/03/14\n", "--date-order"),
        ("name,date\nA,spring\n", "line 2.*'spring'"),
        ("A,2020-01-01\nB,20\n", "no year"),
        ("A,2020\nB,2019\nC,2018\nD_d,20170\n", "line 4.*no year"),
        ("A,20200314\nB,20201301\n", "line 2.*no such date"),
        ("A,2020.03.14\nB,2020.03\n", "line 2.*a month or a decimal year"),
        ("A,2021:2020\n", "ends before"),
        ("A,2020.5\nA,2020.6\n", "two dates.*line 1.*line 2"),
        ("name,date\nA,2020,5\n", "3 fields"),
        ("A,2020,5\nB,2019,25\n", "decimal comma"),
        ("A 1 March 2020 x\nB 2019.5\nC 2018.5\n", "spaces in it"),
        ("name;age\nA;12,500\n", "thousands"),
        ("name,age\nA,-10\nB,0\n", "negative"),
        ("name,date_submitted,age\nA,2020,31\n", "--date-column.*'date_submitted', 'age'"),
        ("name,x,y\nA,2020,31\n", "--date-column"),
        ("name,date\na,2020\n", "none of its names.*nearest: 'A'"),
        ("name,date\nA,2020\nb,2020\nc,2020\n", "3 of the tree's 4 tips are not listed"),
        ("name,date\nA,NA\n", "no tip has a date"),
        ("3\nA 2020\nB 2019\n", "promises 3"),
        ("A 2020\nmrca(A,X) 2000\n", "line 2.*no tip 'X'"),
        ("group1 1 {mrca(A,B)}\n", "rate partition"),
        ("", "empty"),
    ],
)
def test_refusals(read, content, reason):
    with pytest.raises(InputError, match=reason):
        read(content)


def test_columns_can_be_chosen(read):
    content = "name,alias,date,Onset\nB,A,2020.5,2019.5\n"
    assert read(content, name_column="alias", date_column="onset")[0] == (2019.5, 2019.5)
    assert read(content, name_column=2, date_column="3")[0] == (2020.5, 2020.5)
    with pytest.raises(InputError, match="no column 'when'.*'Onset'"):
        read(content, date_column="when")


def test_dates_across_columns(read):
    found = read("name,year,month,day\nA,2020,3,14\nB,2020,Mar,\nC,2020,,\nD_d,NA,,\n")
    expected = [(MARCH_14, MARCH_14), (MARCH_1, MARCH_31), YEAR_2020, (-inf, inf)]
    assert np.allclose(found, expected, rtol=0, atol=1e-9)
    assert read("name,date_max,date_min\nA,2020.5,2019.5\n")[0] == (2019.5, 2020.5)


def test_ages(file, tree, remarks):
    path = file("name;Age (BP)\nA;0\nB;2000\nC;3000-3500\nD_d;12.500,5\n")
    dates, _ = read_dates(path, tree, remarks)
    assert not dates.calendar
    assert dates.earliest.tolist() == [0, -2000, -3500, -12500.5]
    assert dates.latest.tolist() == [0, -2000, -3000, -12500.5]


def test_what_was_left_out_is_reported(read, remarks):
    read("name,date\nA,2020.5\nB,2019\nC,2018.5\nD_e,2017\n")
    assert "Tip dates: 2 exact, 1 ranged, 1 missing." in remarks.notes
    assert "'D_d' (nearest: 'D_e')" in remarks.warnings[0]


@pytest.mark.parametrize(
    "content",
    [
        "5\nA 2020.5\nB 2019.5\nmrca(C, D_d) u(2000)\n"
        "inner b(2001,2002)\nancestor(A,B,C,D_d) 1990\n",
        "A 2020.5\nB 2019.5\nC,D_d NA:2000\nA,B 2001:2002\nroot 1990\n",
    ],
)
def test_ancestors_among_the_dates(file, tree, remarks, content):
    _, found = read_dates(file(content), tree, remarks)
    assert [(c.tips, str(c.prior), c.is_date) for c in found] == [
        ((2, 3), "max(2000)", True),
        ((0, 1), "uniform(2001,2002)", True),
        ((), "1990", True),
    ]


def test_negative_dates_of_ancestors_are_ages(file, tree, remarks):
    dates, (found,) = read_dates(file("A,B NA:-50\n"), tree, remarks)
    assert not dates.calendar and not dates.earliest.any() and not dates.latest.any()
    assert (str(found.prior), found.is_date) == ("min(50)", False)


def test_mappings(read):
    found = read({"A": 2020.0, "B": 2020, "C": datetime.date(2020, 3, 14), "D d": (2019.5, None)})
    expected = [(2020, 2020), YEAR_2020, (MARCH_14, MARCH_14), (2019.5, inf)]
    assert np.allclose(found, expected, rtol=0, atol=1e-9)
    found = read({"A": np.datetime64("2020-03-14T10:00"), "B": nan, "C": None})
    assert np.allclose(found, [(MARCH_14, MARCH_14)] + [(-inf, inf)] * 3, rtol=0, atol=1e-9)
    assert read({"A": 43904})[0] == (43904, 43904)


def test_workbooks(tmp_path, tree, remarks, file):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Samples")
    day, month = datetime.datetime(2020, 3, 14), datetime.datetime(2020, 3, 1)
    for row in (
        ["Title"],
        [],
        ["Name", "Date"],
        ["A", day],
        ["B", month],
        ["C", 2020],
        ["D_d", 2019.5],
    ):
        sheet.append(row)
    sheet["B5"].number_format = "mmm-yy"
    book.save(path := tmp_path / "dates.xlsx")
    dates, _ = read_dates(path, tree, remarks)
    assert dates.earliest == pytest.approx([MARCH_14, MARCH_1, YEAR_2020[0], 2019.5], abs=1e-9)
    assert dates.latest == pytest.approx([MARCH_14, MARCH_31, YEAR_2020[1], 2019.5], abs=1e-9)
    with pytest.raises(InputError, match="workbook"):
        read_dates(file(path.read_bytes()[:-30]), tree, remarks)


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("A/{}/2019|2020.25", (2020.25, 2020.25)),
        ("x{}_2020-03-14", (MARCH_14, MARCH_14)),
        ("x{}_2020_03_14", (MARCH_14, MARCH_14)),
        ("x{}_14-Mar-2020", (MARCH_14, MARCH_14)),
        ("x{}|14/03/2020", (MARCH_14, MARCH_14)),
        ("hCoV/{}/2019|2020-03-14|Asia", (MARCH_14, MARCH_14)),
        ("x{}_2020-03-14_lung", (MARCH_14, MARCH_14)),
        ("x{}@2020-03", (MARCH_1, MARCH_31)),
        ("x{}|2020-03-01/2020-03-31", (MARCH_1, MARCH_31)),
        ("A/Texas{}/03/2020", YEAR_2020),
        ("A/Texas/{}/2020(H1N1)", YEAR_2020),
        ("P{}h2020", YEAR_2020),
        ("t{}_0.75", (0.75, 0.75)),
        ("t{}|12", (12, 12)),
    ],
)
def test_dates_in_names(parse, remarks, form, expected):
    tree = parse("(" + ",".join(f"'{form.format(i)}':1" for i in range(3)) + ");")
    dates = dates_from_names(tree, remarks)
    assert np.allclose(np.c_[dates.earliest, dates.latest], expected, rtol=0, atol=1e-9)


def test_names_without_dates(parse, remarks):
    for text in ("(t1:1,t2:1,t3:1);", "(s_1:1,s_2:1,s_3:1);", "(A:1,B:1,C_2020:1);"):
        with pytest.raises(InputError, match="hold no date"):
            dates_from_names(parse(text), remarks)
    dates = dates_from_names(parse("(a|2020.5:1,b|2019.5:1,c|NA:1);"), remarks)
    assert dates.bounded.tolist() == [True, True, False]
    with pytest.raises(InputError, match="Tip 'c.2020-02-31'"):
        dates_from_names(parse("(a|2020.5:1,b|2019.5:1,c|2020-02-31:1);"), remarks)

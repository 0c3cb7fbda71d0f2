"""Which column holds the tips' times, in which direction they count, and in which unit."""

import datetime

import numpy as np
import pytest

from fastdate import InputError
from fastdate._read.dates.read import dates_from_names, read_dates

NAMES = "A", "B", "C", "D_d"
AGES = 3000, 4500, 1250, 12000
DAYS = "2020-01-15", "2019-06-01", "2018-03-20", "2017-11-30"
AADR = (
    'Genetic ID (suffixes: ".DG" is a high coverage shotgun genome)\tYear data was first published'
    "\tMethod for Determining Date; unless otherwise specified, calibrations use 95.4% intervals"
    "\tDate mean in BP in years before 1950 CE [OxCal mu for a direct radiocarbon date, and average"
    " of range for a contextual date]\tDate standard deviation in BP [OxCal sigma for a direct "
    "radiocarbon date, and standard deviation of the uniform distribution]\tAge at death"
)


def table(header, form, values=AGES):
    return (
        header + "\n" + "".join(form.format(*row) + "\n" for row in zip(NAMES, values, strict=True))
    )


@pytest.fixture
def read(file, tree, remarks):
    return lambda content, **options: read_dates(file(content), tree, remarks, **options)[0]


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Isolate ID\tDate\tReceived\tHost", "{}\t{}\t2021-01-01\tHomo sapiens"),
        ("Virus name\tHost species\tCollection date\tWard", "{}\tBos\t{}\tWard 3 east"),
        ("Lab code\tDay of sampling", "{}\t{}"),
        ("Sample ID,Date,Place of origin", "{},{},New York"),
        ("Sample ID;Date;Report date", "{};{};2021-01-01"),
        ("Sample ID    Collection date    Town", "{}    {}    New York"),
        ("Table S1: sample name and date\nLab code\tWhen", "{}\t{}"),
        ("name date", "{}\t{}"),
        ("name\tdate", "{}\t\t{}"),
        ("Sequence name\tDate", "{} from a swab\t{}"),
        ("sample\tage", "{}\t{}"),
    ],
)
def test_headers_of_several_words_shift_no_column(read, header, form):
    found, clean = read(table(header, form, DAYS)), read(table("name,date", "{},{}", DAYS))
    assert found.calendar and np.array_equal(found.latest, clean.latest)
    assert found.written == list(DAYS)


@pytest.mark.parametrize(
    ("header", "form", "unit"),
    [
        *(
            (f"Lab ID\t{title}", "{}\t{}", "years")
            for title in [
                "age_BP",
                "cal BP",
                "calBP",
                "Date (cal BP)",
                "years before present",
                "Years ago",
                "yBP",
                "Median calibrated age",
                "Mean date (years BP)",
                "date_BP",
                "Calibrated 14C age (yr BP)",
            ]
        ),
        ("id\tDate (years B.P.)", "{}\t{:,}", "years"),
        ("id\tSequence age (y)", "{}\t{}", "years"),
        ("taxon\theight", "{}\t{}", None),
        ("taxon\tSample age", "{}\t{}", None),
        ("sample\tAge (ka)", "{}\t{}", "ka"),
        ("sample\tkyr BP", "{}\t{}", "ka"),
        ("species\tMa", "{}\t{}", "Ma"),
        ("species\tAge (million years)", "{}\t{}", "Ma"),
        ("sample\tdays_before_last_visit", "{}\t{}", "days"),
        ("sample\tdate", "{}\t{} BP", "years"),
        ("sample\tdate", "{}\t{} cal. yr BP", "years"),
        ("sample\tLength (bp)\tcal BP\tMapped bp", "{}\t16569\t{}\t99", "years"),
        ("sample\t14C age\tcal BP", "{}\t900\t{}", "years"),
        ("sample\tYear\tcal BP", "{}\t1987\t{}", "years"),
        ("taxon\tmin_age\tmax_age", "{0}\t{1}\t{1}", None),
        ("taxon\tage\tage_min\tage_max", "{0}\t{1}\t\tNA", None),
        (AADR, "{}\t2019\tDirect: IntCal20\t{}\t40\t30-40 yrs", "years"),
    ],
)
def test_ages_as_tables_head_them(read, header, form, unit):
    dates = read(table(header, form))
    assert dates.earliest.tolist() == dates.latest.tolist() == [-age for age in AGES]
    assert (dates.dated, dates.assumed, dates.unit) == (False, False, unit)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("taxon\tmax_ma\tmin_ma", "{0}\t{1}9\t{1}"),
        ("taxon\tFAD\tLAD", "{0}\t{1}9\t{1}"),
        ("taxon\tMinAge\tMaxAge", "{0}\t{1}\t{1}9"),
        ("id\tcal BP from\tcal BP to\tMedian cal BP", "{0}\t{1}9\t{1}\t{1}5"),
        ("id\tOldest age\tYoungest age", "{0}\t{1}9\t{1}"),
        ("id\tAge (BP)\tmin\tmax", "{0}\t{1}5\t{1}\t{1}9"),
        ("id\t95% range (cal BP)", "{0}\t{1}9\N{EN DASH}{1}"),
    ],
)
def test_ranges_of_ages(read, remarks, header, form):
    dates = read(table(header, form))
    assert dates.latest.tolist() == [-age for age in AGES] and not remarks.warnings
    assert dates.earliest.tolist() == [-(10 * age + 9) for age in AGES]


def test_ages_in_words_with_errors_and_in_mixed_units(read, said):
    dates = read(table("id\tage", "{}\t{}", ["modern", "3000 ± 50", "2.5 ka", "900 BP"]))
    assert dates.earliest.tolist() == [0, -3100, -2500, -900] and dates.unit == "years"
    assert dates.latest.tolist() == [0, -2900, -2500, -900]
    assert "two errors" in said() and "ka were converted to years" in said()


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("id\tDate (cal BCE)", "{}\t{}"),
        ("id\tDate", "{}\t{} calBCE"),
        ("id\tFull date", "{0}\t{1}-{1} calBCE (3990±40 BP, Ua-35016)"),
        (
            "Poseidon_ID\tDate_Type\tDate_C14_Uncal_BP\tDate_BC_AD_Start\tDate_BC_AD_Median"
            "\tDate_BC_AD_Stop",
            "{0}\tC14\t77\t-{1}\t-{1}\t-{1}",
        ),
    ],
)
def test_years_before_the_common_era(read, header, form):
    dates = read(table(header, form))
    assert dates.calendar and dates.earliest == pytest.approx([-age for age in AGES], abs=1.01)


@pytest.mark.parametrize(
    ("header", "form", "options", "unit"),
    [
        ("id\tdays_since_infection", "{}\t{}", {}, "days"),
        ("id\tDay", "{}\t{}", {}, "days"),
        ("id\tdays_from_onset", "{}\t{}", {}, "days"),
        ("id\tDay of year", "{}\t{}", {}, "days"),
        ("id\tTime (d)", "{}\t{}", {}, "days"),
        ("id\tMonths on ART\tWard", "{}\t{}\t3", {}, "months"),
        ("id\tdpi", "{}\t{}", {}, "days"),
        ("id\tTime (months)", "{}\t{}", {}, "months"),
        ("id\tweeks post seroconversion", "{}\t{}", {}, "weeks"),
        ("id\tyears since transmission", "{}\t{}", {}, "years"),
        ("id\tgeneration", "{}\t{}", {}, "generations"),
        ("id\tdate", "{}\tday {}", {}, "days"),
        ("id\tdate", "{}\t{} days", {}, "days"),
        ("id\tdate", "{}\t{}", {"time_unit": "days"}, "days"),
    ],
)
def test_other_units_get_no_calendar_even_if_they_look_like_years(
    read, header, form, options, unit
):
    values = [1200, 1500, 1900, 2020]
    dates = read(table(header, form, values), **options)
    assert dates.earliest.tolist() == dates.latest.tolist() == values
    assert (dates.calendar, dates.forward, dates.unit) == (False, True, unit)


def test_modern_dates_and_ancient_ages_in_two_columns(read):
    dates = read("id,collection date,cal BP\nA,2010.5,\nB,,3000\nC,NA,400-500\nD_d,2000.5,0\n")
    assert dates.calendar and np.floor(dates.earliest).tolist() == [2010, -1050, 1450, 2000]


def test_an_age_with_only_a_maximum_goes_down_to_the_present(read):
    dates = read(table("id\tage", "{}\t{}", ["<3000", ">45000", "100", "200"]))
    assert (dates.earliest[:2].tolist(), dates.latest[:2].tolist()) == (
        [-3000, -np.inf],
        [0, -45000],
    )


def test_options_settle_direction_and_unit(read):
    plain, ages = table("id\tdate", "{}\t{}"), [-age for age in AGES]
    assert read(plain).assumed and not read(plain, time_direction="forward").assumed
    for options in ({"time_direction": "backward"}, {"time_unit": "Ma"}, {"time_unit": "years BP"}):
        dates = read(plain, **options)
        assert dates.latest.tolist() == ages and not dates.dated
    assert read(table("id\tage", "{}\t{}"), time_direction="forward").latest.tolist() == [*AGES]
    assert read(table("id\tdate", "{}\t-{}"), time_unit="Ma").latest.tolist() == ages
    assert read(table("id\tAge (ka)", "{}\t{}"), time_unit="Ma").latest[0] == pytest.approx(-3)
    assert read(table("id\tage", "{}\t{}", [2001, 2010, 1999, 2020])).assumed


@pytest.mark.parametrize(
    ("content", "options", "reason"),
    [
        (table("id\tdate", "{}\t{}", DAYS), {"time_unit": "days"}, "counted in years"),
        (table("id\tdate", "{}\t{}", DAYS), {"time_direction": "backward"}, "calendar dates"),
        (table("id\tgeneration", "{}\t{}"), {"time_unit": "years"}, "neither converts"),
        (table("id\tcollection date\tcal BP", "{}\t1987\t{}"), {}, "--date-column.*'cal BP'"),
    ],
)
def test_contradictions_name_the_option(read, content, options, reason):
    with pytest.raises(InputError, match=reason):
        read(content, **options)


@pytest.mark.parametrize(
    ("header", "form", "words"),
    [
        ("id\tdate\tonset date", "{}\t2020.5\t{}", "'onset date'"),
        ("id\tdate\tWhen", "{}\t2020.5\t2019-01-02", "'When'"),
        ("id\tdate\tdate_max", "{}\t2020.5\t2021.5", "'date_max'"),
        ("id\tcal BP\tsd", "{}\t{}\t40", "'sd'"),
        ("id\tmax age", "{}\t{}", "one end of a range"),
        ("id\t14C age (BP)", "{}\t{}", "radiocarbon"),
        ("", "{0}\t{1}\t{1}9", "column(s) 3"),
    ],
)
def test_no_column_of_dates_or_bounds_is_skipped_in_silence(read, remarks, header, form, words):
    read(table(header, form))
    assert any(words in warning for warning in remarks.warnings)


def test_columns_about_other_things_get_only_a_note(read, remarks):
    read(table("strain\tage\tdate\tdate_submitted\tlength", "{}\t34\t{}\t2021-01-01\t2000", DAYS))
    assert "'date' (not from 'age', 'date_submitted')" in remarks.notes[0] and not remarks.warnings


@pytest.mark.parametrize(
    ("value", "shown_as", "written"),
    [
        (datetime.datetime(2020, 1, 1), "yyyy", "2020"),
        (datetime.datetime(2020, 6, 15), "[$-409]yy", "2020"),
        (datetime.datetime(2020, 6, 15), "mmm\\-yy", "2020-06"),
        (datetime.datetime(2020, 1, 1), "dd/mm/yyyy", "2020-01-01"),
        (2020, "0.00", "2020.00"),
        (2020.0, "General", "2020"),
        (2020.123, "0.0", "2020.123"),
        (2020, '0" AD"', "2020 AD"),
    ],
)
def test_a_cell_is_read_as_it_is_shown(tmp_path, tree, remarks, value, shown_as, written):
    import openpyxl

    book = openpyxl.Workbook()
    for row in (["name", "date"], ["A", value], ["B", 2019.5]):
        book.active.append(row)
    book.active["B2"].number_format = shown_as
    book.save(path := tmp_path / "dates.xlsx")
    assert read_dates(path, tree, remarks)[0].written[0] == written


@pytest.mark.parametrize(
    ("form", "options", "sign", "unit"),
    [
        ("x{}_{}BP", {}, -1, "years"),
        ("x{}_{}_ka", {}, -1, "ka"),
        ("x{}|day{}", {}, 1, "days"),
        ("x{}_{}", {}, 1, None),
        ("x{}_{}", {"time_direction": "backward"}, -1, None),
        ("x{}-{}", {"time_unit": "years ago"}, -1, "years ago"),
    ],
)
def test_times_in_names(parse, remarks, form, options, sign, unit):
    values = [0, 700, 1500, 2000, 12000]
    tree = parse("(" + ",".join(f"'{form.format(*pair)}':1" for pair in enumerate(values)) + ");")
    dates = dates_from_names(tree, remarks, **options)
    assert dates.earliest.tolist() == dates.latest.tolist() == [sign * value for value in values]
    assert (dates.calendar, dates.unit) == (False, unit)


@pytest.mark.parametrize(
    ("content", "priors", "warns"),
    [
        ("4\nA 0\nB 0\nmrca(A,B) b(6,8)\nroot 30\n", ["uniform(6,8)", "30"], False),
        ("A,B 6:8\n", ["uniform(6,8)"], False),
        ("A 0\nB 1\nC 0\nD_d 0\nA+B 6\n", ["6"], False),
        ("A,B 6:NA\n", ["min(6)"], True),
    ],
)
def test_ancestors_after_their_tips_show_ages(file, tree, remarks, content, priors, warns):
    dates, found = read_dates(file(content), tree, remarks)
    assert not dates.dated and dates.earliest[dates.bounded].max() == 0
    assert [(str(c.prior), c.is_date) for c in found] == [(prior, False) for prior in priors]
    assert any("at least 6 old" in warning for warning in remarks.warnings) == warns


def test_ancestors_before_their_tips_stay_dates(file, tree, remarks):
    dates, (found,) = read_dates(file("A 30\nB 40\nC 5\nD_d 0\nA,B 6:8\n"), tree, remarks)
    assert dates.forward and found.is_date


def test_megas_sampling_times(read):
    dates = read(table("", "!Taxon='{}' sampleTime={}", DAYS))
    assert np.array_equal(dates.latest, read(table("", "{} {}", DAYS)).latest)

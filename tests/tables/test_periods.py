"""The period that each row of counts covers, and line lists counted by date."""

import numpy as np
import pytest

import epiloom
from epiloom import InputError, InputWarning
from epiloom.io.tables.counts import Selection, read_counts


@pytest.fixture
def file(tmp_path):
    def write(text):
        (path := tmp_path / "counts.csv").write_text(text, "utf-8")
        return path

    return write


def table(title, times):
    return f"{title};cases\n" + "".join(f"{time};{count}\n" for count, time in enumerate(times.split("|"), 1))


def ends(counts):
    return counts.times.astype(str).tolist() if counts.dated else counts.times.tolist()


def lengths(counts):
    return (counts.periods.ends - counts.periods.since).astype(float).tolist()


@pytest.mark.parametrize(
    ("title", "times", "keys"),
    [
        ("epiweek", "202553|202601", {}),
        ("Epi_Week", "2025-53|2026-1", {}),
        ("EpiWeek", "202553|20261", {}),
        ("epiweek", "202553.0|202601.0", {}),
        ("MMWR week", "2025-W53|2026-W01", {}),
        ("MMWR_YEAR;MMWR_WEEK", "2025;53|2026;1", {}),
        ("MMWR Year;Week", "2025;53|2026;01", {}),
        ("epiyear;epiweek", "2025;53|2026;1", {}),
        ("epiweek", "53|1", {"year": 2025}),
        ("YEAR;WEEK", "2025;53|2026;1", {"weeks": "cdc"}),
        ("année;numéro de semaine", "2025;S53|2026;S01", {"weeks": "cdc"}),
        ("date", "202553|202601", {"weeks": "cdc"}),
        ("when", "Week 53, 2025|Week 1, 2026", {"weeks": "cdc"}),
        ("semaine", "53/2025|01/2026", {"weeks": "cdc"}),
        ("week_start", "2025-12-28|2026-01-04", {}),
        ("WeekEnding", "2026-01-03|2026-01-10", {}),
        ("date", "2025-12-28|2026-01-04", {"date_marks": "start"}),
    ],
)
def test_cdc_weeks_end_on_saturdays(file, title, times, keys):
    counts = read_counts(file(table(title, times)), Selection(**keys))
    assert (ends(counts), lengths(counts), counts.warnings) == (["2026-01-03", "2026-01-10"], [7, 7], [])
    assert {name: values.tolist() for name, values in counts.columns.items()} == {"cases": [1, 2]}


def test_the_key_overrules_the_title_and_reaches_wide_files(file):
    assert ends(read_counts(file(table("epiweek", "202601|202602")), Selection(weeks="iso")))[0] == "2026-01-04"
    wide = file("place,2025-W51,2025-W52,2025-W53\nA,1,2,3\n")
    assert ends(read_counts(wide, Selection(weeks="cdc")))[-1] == "2026-01-03"
    with pytest.raises(InputError, match='"2025-W53" in the header.*`weeks = "cdc"`'):
        read_counts(wide, Selection())


@pytest.mark.parametrize(
    ("title", "times", "keys"),
    [
        ("month", "202312|202401|202403", {}),
        ("Mois", "12/2023|01/2024|03/2024", {}),
        ("year_month", "2023.12|2024.01|2024.03", {}),
        ("date", "202312|202401|202403", {"covers": "month"}),
        ("année;mois", "2023;décembre|2024;janv.|2024;mars", {}),
        ("month", "12|1|3", {"year": 2023}),
        ("month", "Dec|Jan|Mar", {"year": 2023}),
        ("month", "2023-12-01|2024-01-01|2024-03-01", {}),
        ("month", "2023-12-31|2024-01-31|2024-03-31", {}),
        ("date", "2023-12-01|2024-01-01|2024-03-01", {"date_marks": "start"}),
        ("date", "2023-12-31|2024-01-31|2024-03-31", {"covers": "month"}),
    ],
)
def test_a_month_covers_its_own_days_even_after_an_absent_one(file, title, times, keys):
    counts = read_counts(file(table(title, times)), Selection(**keys))
    assert (ends(counts), lengths(counts)) == (["2023-12-31", "2024-01-31", "2024-03-31"], [31, 31, 31])


@pytest.mark.parametrize(
    ("title", "times", "keys", "expected"),
    [
        ("week", "1|2|4", {}, [7, 7, 7]),
        ("week", "99|100|102", {}, [7, 7, 7]),
        ("week ending", "2024-01-06|2024-01-20|2024-01-27|2024-02-10", {}, [7, 7, 7, 7]),
        ("week;date", "1;2024-01-07|2;2024-01-14|4;2024-01-28", {}, [7, 7, 7]),
        ("week", "2024-W01|2024-W02|2024-W04", {"covers": "since-last-row"}, [7, 7, 14]),
        ("date", "2024-01-07|2024-01-21|2024-01-28", {}, [7, 14, 7]),
        ("date", "2024-01-07|2024-01-21|2024-01-28", {"covers": "week"}, [7, 7, 7]),
        ("date", "2023-01-31|2023-02-28|2023-03-31", {}, [31, 28, 31]),
        ("date", "2023-03-31|2023-06-30|2023-09-30", {}, [90, 91, 92]),
        ("year", "2023|2024", {}, [365, 366]),
        ("day_of_year", "1|2|3", {"date_column": "day_of_year"}, [1, 1, 1]),
        ("day", "1|2|5", {"covers": "day"}, [1, 1, 1]),
        ("day", "3|10|12|20", {"first": 10}, [7, 2, 8]),
        ("day", "1|4|9", {"date_marks": "start"}, [3, 5, 5]),
    ],
)
def test_the_length_of_each_row(file, title, times, keys, expected):
    assert lengths(read_counts(file(table(title, times)), Selection(**keys))) == expected


def test_mondays_under_the_title_week_are_first_days_unless_told_otherwise(file):
    path = file(table("semaine", "2024-01-01|2024-01-08"))
    with pytest.warns(InputWarning, match="first day of a week.*date_marks"):
        assert str(epiloom.data(path)["date"].values[0]).startswith("2024-01-07")
    assert ends(read_counts(path, Selection(date_marks="end")))[0] == "2024-01-01"


@pytest.mark.parametrize(
    ("times", "days", "order"),
    [
        ("51|52|1|2", [357, 364, 371, 378], [1, 2, 3, 4]),
        ("S52|S53|S01", [364, 371, 378], [1, 2, 3]),
        ("2|1|52|51", [357, 364, 371, 378], [4, 3, 2, 1]),
        ("40|50|3|20", [280, 350, 385, 504], [1, 2, 3, 4]),
        ("1|20|39|4|40", [7, 28, 140, 273, 280], [1, 4, 2, 3, 5]),
    ],
)
def test_weeks_with_no_year_go_on_into_january(file, times, days, order):
    counts = read_counts(file(table("semaine", times)), Selection())
    assert (ends(counts), counts.columns["cases"].tolist()) == (days, order)


def test_a_winter_sorted_by_week_number_is_reported(file):
    with pytest.warns(InputWarning, match="week 2 is taken to come before week 51"):
        epiloom.data(file(table("week", "1|2|51|52")))


@pytest.mark.parametrize(
    ("title", "times", "keys", "message"),
    [
        ("week", "202552|202553", {}, ':3: "202553".*ISO calendar, 2025 has no week 53.*`weeks = "cdc"`'),
        ("year;week", "2025;52|2025;53", {}, ':3: "53".*`weeks = "cdc"`'),
        ("epiweek", "202652|202653", {}, ':3: "202653".*`weeks = "iso"`'),
        ("week", "202501|2025O2|202503", {}, ':3: "2025O2".*is not a date'),
        ("month", "202312|202313", {}, ':3: "202313".*month that does not exist'),
        ("date", "202311|202312", {}, "a week or a month.*`covers"),
        ("date", "20230101|2023012|20230103", {}, ':3: "2023012".*is not a date'),
        ("date", "2023-01|2023-02-15", {}, ':3: .*is a day, but "2023-01" is a month'),
        ("year;week", "2023;51|2023;52|2023;1", {}, ":4: .*not that of its season"),
        ("month", "11|12", {}, "has no year"),
        ("date", "1 Jan|1 May|1 Sep|2 Jan|2 Dec|3 Mar|3 Jul", {"year": 2020}, "no order that tells it"),
        ("week", "2024-W01|2024-W02", {"covers": "month"}, "has a week on each row"),
        ("day", "30|60", {"covers": "month"}, "needs dates"),
        ("day", "1|2", {"weeks": "us"}, 'weeks cannot be "us"'),
    ],
)
def test_a_period_that_cannot_be_told_is_refused(file, title, times, keys, message):
    with pytest.raises(InputError, match=message):
        epiloom.data(file(table(title, times)), **keys)


CASES = """id,onset,report,age,town
1,2024-01-05,2024-01-06,34,Metz
2,2024-01-02,2024-01-06,61,Metz
3,2024-01-05,2024-01-07,8,Toul
4,NA,2024-01-07,45,Metz
5,2024-01-09,2024-01-14,19,Toul
6,2024-01-05,2024-01-08,52,Metz
"""


@pytest.mark.parametrize(
    ("keys", "first", "expected"),
    [
        ({}, "2024-01-02", [1, 0, 0, 3, 0, 0, 0, 1]),
        ({"where": {"town": "Toul"}}, "2024-01-02", [0, 0, 0, 1, 0, 0, 0, 1]),
        ({"first": "2024-01-01", "last": "2024-01-05"}, "2024-01-01", [0, 1, 0, 0, 3]),
        ({"covers": "week"}, "2024-01-07", [4]),
        ({"covers": "week", "last": "2024-01-14"}, "2024-01-07", [4, 1]),
        ({"covers": "week", "weeks": "cdc", "last": "2024-01-20"}, "2024-01-06", [4, 1, 0]),
        ({"covers": "week", "date_column": "report"}, "2024-01-07", [4, 2]),
        ({"covers": "month", "last": "2024-02-29"}, "2024-01-31", [5, 0]),
    ],
)
@pytest.mark.filterwarnings("ignore::epiloom.InputWarning")
def test_a_line_list_is_counted_by_date_with_its_zeros(file, keys, first, expected):
    counts = epiloom.data(file(CASES), line_list=True, **{"date_column": "onset"} | keys)
    assert (str(counts["date"].values[0])[:10], counts["count"].values.tolist()) == (first, expected)


def test_what_a_line_list_leaves_out_is_reported(file):
    undated, partial = read_counts(file(CASES), Selection(date_column="onset", line_list=True, covers="week")).warnings
    assert "1 of 6, the first on line 5" in undated
    assert "last week, which is left out" in partial
    with pytest.warns(InputWarning, match="no case is dated between 2024-01-08 and 2042-01-14"):
        epiloom.data(file(CASES.replace("2024-01-14", "2042-01-14")), date_column="report", line_list=True)
    with pytest.raises(InputError, match="limit of 1,000,000 days"):
        epiloom.data(file(CASES.replace("2024-01-14", "9024-01-14")), date_column="report", line_list=True)


def test_a_line_list_is_recognised_only_if_it_can_be_nothing_else(file, cli):
    with pytest.warns(InputWarning, match="each row is counted as one case"):
        counts = epiloom.data(file("cas;date;sexe\nA1;13/01/2024;F\nA2;15/01/2024;M\nA3;13/01/2024;F\n"))
    assert counts["count"].values.tolist() == [2, 0, 1]
    with pytest.raises(InputError, match="`line_list = true`"):
        epiloom.data(file(CASES), date_column="report")
    asked = ("data", str(file(CASES)), "--date-column", "report", "--line-list", "--covers", "week", "--csv")
    assert cli(*asked)[:2] == (0, "date,count\n2024-01-07,4\n2024-01-14,2\n")


def test_line_lists_of_weeks_and_of_day_numbers(file):
    weekly = read_counts(file("id,week\n1,2024-W03\n2,2024-W01\n3,2024-W03\n"), Selection(line_list=True))
    assert (weekly.columns["count"].tolist(), lengths(weekly)) == ([1, 0, 2], [7, 7, 7])
    timed = read_counts(file("id,time\n1,0.4\n2,1\n3,2.5\n"), Selection(line_list=True))
    assert np.array_equal([timed.times, timed.columns["count"]], [[1, 2, 3], [2, 0, 1]])

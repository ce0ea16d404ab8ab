"""How a file becomes the history that a method sees: its columns, its step, its totals and its versions."""

import datetime as dt
from pathlib import Path

import numpy as np
import pytest

import epiloom
from epiloom.forecasting.records import Layout, read_records
from epiloom.forecasting.snapshots import Archive
from epiloom.forecasting.totals import looks_cumulative
from epiloom.io.tables.counts import Selection

NAN = np.nan


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def day(number):
    return dt.date(2024, 1, 6) + dt.timedelta(number)


def archive(header, rows, layout=None, cumulative=None, **selection):
    Path("f.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return Archive(read_records(Path("f.csv"), Selection(**selection), layout or Layout()), cumulative)


def seen(found, date=None):
    history, places, snapshot = found.history(None if date is None else np.datetime64(date))
    return history, [found.records.names[at] for at in places], " ".join(snapshot.warnings)


def test_the_counts_and_the_places_are_found_and_codes_stay_text():
    rows = [(day(7 * k), code, 9000, 5 + k % 2 + int(code)) for k in range(4) for code in ("48", "06")]
    found = archive("date,location,population,admitted", rows)
    history, names, _ = seen(found)
    assert (names, history.days, found.records.target) == (["06", "48"], 7, "admitted")
    assert history.counts.tolist() == [[11, 12, 11, 12], [53, 54, 53, 54]]
    assert len(found.records.remarks) == 2


def test_a_column_for_each_date_or_for_each_place_gives_the_same_history():
    north, south = [4, 2, 7, 5], [1, 3, 2, 2]
    wide = archive(
        "country,province," + ",".join(str(day(k)) for k in range(4)), [("A", "", *north), ("A", "B", *south)]
    )
    assert seen(wide)[1] == ["A", "A, B"]
    rows = list(zip(map(day, range(4)), south, north, strict=True))
    side_by_side = archive("date,South region,North region", rows, Layout(["South region", "North region"]))
    assert seen(wide)[0].counts.tolist() == seen(side_by_side)[0].counts.tolist() == [north, south]
    assert seen(archive("date,South region,North region", rows, Layout(["North region"])))[1] == ["all"]


@pytest.mark.parametrize(
    ("header", "rows", "cure"),
    [
        ("date,cases,deaths", [(day(k), 5, 1) for k in range(5)], '--column "cases"'),
        ("date,sex,cases", [(day(k), sex, 5) for k in range(5) for sex in "FM"], '--sum-over "sex"'),
        ("date,cases", [(day(k // 2), 5) for k in range(6)], "No other column tells them apart"),
        ("date,cases", [(day(k), "x" if k == 3 else 5) for k in range(5)], r"f.csv:5: .* is not a number"),
        ("date,cases", [(day(k), 5) for k in (0, 7, 14, 17, 24, 31)], "since-last-row"),
        ("date,cases", [(day(k), 5) for k in range(2)], "too few counts"),
        ("day,cases", [(k, 5) for k in (0, 1, 2, 10**9)], "The limit is 20,000"),
        ("day,place,cases", [(0, f"p{k}", 5) for k in range(1001)], "the limit is 1,000"),
        ("day,place,cases", [(7 * k + (p == "b"), p, 5) for k in range(6) for p in "ab"], "not counted on the same"),
    ],
)
def test_what_is_not_evident_is_refused_with_its_cure(header, rows, cure):
    with pytest.raises(epiloom.InputError, match=cure):
        seen(archive(header, rows))


def test_gaps_are_unknown_and_places_that_begin_late_or_end_early_are_named():
    weeks = {"whole": [0, 1, 2, 3, 4, 6, 7], "late": [6, 7], "ended": [0, 1, 2], "lagging": [3, 4, 6]}
    history, names, notes = seen(
        archive("date,region,cases", [(day(7 * k), p, 9 - k) for p in weeks for k in weeks[p]])
    )
    assert names == ["lagging", "whole"]
    np.testing.assert_array_equal(history.counts, [[NAN, NAN, NAN, 6, 5, NAN, 3, NAN], [9, 8, 7, 6, 5, NAN, 3, 2]])
    assert 'fewer than 3 counts: "late"' in notes
    assert 'last 4 periods: "ended"' in notes


def test_totals_give_their_rises_and_nobody_is_lost_in_a_gap():
    rows = [(day(k), total) for k, total in ((0, 10), (1, 14), (2, 20), (5, 30), (6, 37))]
    found = archive("date,cumulative", rows)
    history, _, notes = seen(found)
    np.testing.assert_array_equal(history.counts, [[NAN, 4, 6, 3, 4, 3, 7]])
    assert "running total" in notes
    np.testing.assert_array_equal(found.snapshot(None).on(found.snapshot(None).ends[2:4], exact=True), [[6, NAN]])
    assert seen(archive("date,cumulative", rows, cumulative=False))[0].counts[0, -1] == 37


def test_a_total_that_dips_gives_no_false_jump():
    rows = [(day(k), total) for k, total in enumerate([100, 110, 120, 30, 140, 150, 160])]
    np.testing.assert_array_equal(seen(archive("date,cumul", rows))[0].counts, [[NAN, 10, 10, NAN, NAN, 10, 10]])


def test_a_small_correction_of_a_total_costs_only_its_own_day():
    rows = [(day(k), total) for k, total in enumerate([30, 36, 34, 38, 43, 44, 47])]
    np.testing.assert_array_equal(seen(archive("date,cumul", rows))[0].counts, [[NAN, 6, NAN, 4, 5, 1, 3]])


def test_untitled_totals_are_told_from_new_cases_that_grow():
    rng, days = np.random.default_rng(1), np.arange(40)
    for _ in range(20):
        wave = rng.poisson(5 + 100 * np.exp(-(((days - 25) / 8) ** 2)), (1, 40)).astype(float)
        assert looks_cumulative("cases", wave.cumsum(axis=1))
        assert not looks_cumulative("cases", wave)
        assert not looks_cumulative("cases", rng.poisson(200 * 1.3 ** days[None, :20]).astype(float))


def test_people_in_hospital_are_not_taken_for_a_total_or_for_new_cases():
    rows = [(day(k), 10 * k + k % 3) for k in range(30)]
    history, _, notes = seen(archive("date,hosp", rows))
    assert history.counts[0, -1] == 292
    assert "people present" in notes
    assert "people present" not in seen(archive("date,new_hosp", rows))[2]


def test_months_keep_to_the_calendar():
    found = archive("month,cases", [(f"2023-{month:02}", 9 - month % 3) for month in (8, 9, 11, 12)])
    assert found.snapshot(None).ends.astype(str).tolist()[1:3] == ["2023-09-30", "2023-10-31"]
    np.testing.assert_array_equal(seen(found)[0].counts, [[7, 9, NAN, 7, 9]])


def test_a_last_period_that_is_not_complete_is_left_out():
    history, _, notes = seen(archive("date,cases", [(day(k), 50 - k) for k in (0, 7, 14, 21, 24)]))
    assert (history.last, "not complete" in notes) == (np.datetime64(day(21)), True)
    by_first_day = archive("week_start,cases", [(day(7 * k), 50 - k) for k in range(6)])
    assert seen(by_first_day, day(30))[0].last == np.datetime64(day(27))
    rows = [(day(k), age, 50 - k) for k in range(5) for age in ("young", "old")][:-1]
    np.testing.assert_array_equal(
        seen(archive("date,age,cases", rows, sum_over=["age"]))[0].counts, [[100, 98, 96, 94]]
    )


def test_each_count_is_its_latest_version_by_then_and_earlier_ones_are_kept():
    rows = [(day(2), day(k), 10 - k) for k in range(3)]
    rows += [(day(3), day(2), 20), (day(3), day(3), 5), (day(4), day(3), 30), (day(4), day(4), 6)]
    found = archive("as_of,date,cases", rows[::-1])
    history = seen(found, day(3))[0]
    assert history.counts.tolist() == [[10, 9, 20, 5]]
    assert [each.tolist() for each in history.earlier] == [[[10, 9, 8]]]
    assert seen(found)[0].counts.tolist() == [[10, 9, 20, 30, 6]]


def test_a_place_of_a_line_list_begins_with_its_first_case():
    rows = [(day(k), "a") for k in (0, 0, 1, 3, 4, 6)] + [(day(k), "b") for k in (4, 6, 6)]
    found = archive("date,town", rows, Layout(by=["town"]), line_list=True)
    assert seen(found, day(3))[1] == ["a"]
    np.testing.assert_array_equal(seen(found)[0].counts, [[2, 1, 0, 1, 1, 0, 1], [NAN] * 4 + [1, 0, 2]])

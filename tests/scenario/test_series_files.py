"""Series from files: which value holds on which day, in which place and at which age."""

import datetime as dt
from pathlib import Path

import numpy as np
import pytest
from scenarios import scenario

import epiloom
from epiloom.scenario.expressions import NOW, name
from epiloom.simulation import load
from epiloom.simulation.loading import from_toml, load_text, to_toml

pytestmark = pytest.mark.filterwarnings("ignore:.*the series in")

MIXED = {"kind": "mixed", "population": 1000}
REGIONS = {"kind": "regions", "population": {"Île": 1000, "01": 500}}
AGES = {"ages": [0, 20, 65], "pyramid": [1, 2, 1]}


def reading(text, world=MIXED, days=20, start=dt.date(2024, 1, 1), **keys):
    Path("k.csv").write_text(text, encoding="utf-8")
    parameters, exits = {"k": {"file": "k.csv", **keys}}, [{"from": "S", "to": "R", "rate": "abs(k)"}]
    return scenario("SR", exits, world, days, parameters=parameters, run={"start": start})


def on(what, *days):
    read = load(what)
    k = read.parameters.bind(name("k"))
    return np.squeeze([read.values().replacing({NOW: day})(k, {"t": day}) for day in days]).tolist()


def refused(what):
    with pytest.raises(epiloom.InputError) as caught:
        load(what)
    return str(caught.value)


@pytest.mark.parametrize(
    ("text", "keys", "changes"),
    [
        ("date,k\n2024-01-08,2\n2024-01-01,1\n2024-01-15,3\n", {}, (7, 14)),
        ("week,date,k\n1,2024-01-07,1\n2,2024-01-14,2\n3,2024-01-21,3\n", {"column": "k"}, (13, 20)),
        ("date,k\n2024-01-07,1\n2024-01-14,2\n2024-01-21,3\n", {"date_marks": "end"}, (7, 14)),
        ("week,k\n2024-W01,1\n2024-W02,2\n2024-W04,3\n", {}, (7, 21)),
        ("epiweek,k\n202401,1\n202402,2\n202403,3\n", {}, (6, 13)),
        ("week,k\n1,1\n2,2\n3,3\n", {}, (7, 14)),
        ("mois;k\njanvier 2024;1\nfévrier 2024;2\nmars 2024;3\n", {}, (31, 60)),
        ("year,k\n2024,1\n2025,2\n2026,3\n", {}, (366, 731)),
        ("day,k\n0,1\n1,NA\n2.5,2\n3,\n9,3\n", {}, (2.5, 9)),
        ("0,1\n4,2\n9,3\n", {}, (4, 9)),
        ("day,k\n0,9\n1,1\n4,2\n9,3\n11,9\n", {"first": 1, "last": 10}, (4, 9)),
        ("day,sex,k\n0,f,1\n0,m,0\n4,f,1\n4,m,1\n9,f,1\n9,m,2\n", {"sum_over": "sex"}, (4, 9)),
        ("what,2024-01-01,2024-01-05,2024-01-10\nhome,7,7,7\nwork,1,2,3\n", {"column": "work"}, (4, 9)),
        ("date\n2024-01-01\n" + "2024-01-02\n" * 2 + "2024-01-03\n" * 3, {"line_list": True}, (1, 2)),
    ],
)
def test_a_row_holds_from_its_date_or_from_the_first_day_of_its_period(text, keys, changes):
    first, second = changes
    assert on(reading(text, **keys), 0, first - 0.1, first, second - 0.1, second, 999) == [1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("t;k\n0;-0,25\n1;1,250\n", [-0.25, 1.25]),
        ("t;k\n0;−35 %\n1;2,5%\n", [-0.35, 0.025]),
        ("t,k\n0,1.250\n1,1\n", [1.25, 1]),
        ('t,k\n0,"1,250"\n1,950\n', [1250, 950]),
        ("t;k\n0;1 250\n1;1e-3\n", [1250, 0.001]),
    ],
)
def test_values_are_any_numbers(text, values):
    assert on(reading(text), 0, 1) == pytest.approx(values)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ('t,k\n0,"1,250"\n1,"1,100"\n', {}, "may have decimals or be in thousands"),
        ("t;k\n0;1.250\n1;950\n", {}, "may have decimals or be in thousands"),
        ("t,k\n0,5%\n1,0.1\n", {}, 'k.csv:3: "0.1" in column "k" has no "%"'),
        ("t,k\n0,1\n1,<5\n", {}, 'k.csv:3: "<5" in column "k" is not a number'),
        ("t,a,b\n0,1,2\n", {}, 'Name one with `column`: "a" or "b"'),
        ("t,work\n0,1\n", {"column": "wrok"}, 'Did you mean "work"?'),
        ("t,k\n0,NA\n1,NA\n", {}, "has no value"),
        ("t,sex,k\n0,f,1\n0,m,2\n", {"column": "k"}, 'They differ in "sex"'),
        ("date,k\n01/02/2024,1\n02/03/2024,2\n", {}, '`"month-first"`.'),
        ("date,k\n2024-01-01,1\n", {"start": None}, "such as start = 2024-01-01"),
        ("t,k\n0,1\n7,2\n", {"period": 7}, "Leave out those that begin the next period"),
        ("t,r,k\n0,a,1\n", {"by": "r"}, "no places and no ages"),
        ("t,r,k\n0,Îles,1\n0,1,2\n", {"by": "r", "world": REGIONS}, 'no rows for "Île". Did you mean "Îles"?'),
        ("t,r,k\n0,Île,1\n0,1,\n", {"by": "r", "world": REGIONS}, 'no value for "01"'),
        ("t,age,k\n0,0-19,1\n0,20-39,2\n0,65+,3\n", {"by": "age", "world": MIXED | AGES}, 'no rows for "20-64"'),
        ("t,age,k\n0,0,1\n0,20,2\n0,65,3\n0,80,4\n", {"by": "age", "world": MIXED | AGES}, 'no rows for "65+"'),
    ],
)
def test_a_doubt_is_refused_with_its_cure(text, keys, message):
    assert message in refused(reading(text, **keys))


def test_each_place_keeps_its_own_dates():
    text = "day,region,k\n0,ile,0\n8,ILE,8\n2,1,10\n4,1,20\n8,1,NA\n3,Elsewhere,?\n"
    assert on(reading(text, REGIONS, by="region"), 0, 5, 9) == [[0, 10], [0, 20], [8, 20]]
    assert on(reading(text, REGIONS, by="region", between="linear"), 1, 3, 6) == [[1, 10], [3, 15], [6, 20]]
    assert on(reading(text, REGIONS, by="region", period=10), 11, 12) == [[0, 20], [0, 10]]
    assert on(reading(text, REGIONS, by="region", period=10, between="linear"), 9) == [4, 13.75]


@pytest.mark.parametrize(
    "labels", [("65 ans et plus", "0-19", "20 à 64 ans"), ("65", "0", "20"), (">64", "<20", "20-65")]
)
def test_ages_are_matched_by_their_labels(labels):
    text = "day,group,k\n0,Total,9\n" + "".join(f"0,{label},{k}\n" for label, k in zip(labels, (3, 1, 2), strict=True))
    assert on(reading(text, REGIONS | AGES, by="group"), 0) == [1, 2, 3]


def test_a_run_follows_a_file_by_place_and_age():
    rates = np.arange(12).reshape(2, 2, 3) / 100
    rows = [f"{4 * d},{(0, 20, 65)[a]},{('Île', 1)[p]},{k}" for (d, p, a), k in np.ndenumerate(rates)]
    result = epiloom.run(reading("\n".join(["day,age,region,k", *rows]), REGIONS | AGES, 10, by=["region", "age"]))
    left = np.outer([1000, 500], [0.25, 0.5, 0.25]) * np.exp(-4 * rates[0] - 6 * rates[1])
    assert result.S_by_place.values[0, -1] == pytest.approx(left.sum(axis=1), rel=1e-6)
    assert result.S_by_age.values[0, -1] == pytest.approx(left.sum(axis=0), rel=1e-6)


@pytest.mark.filterwarnings("error")
def test_a_file_that_does_not_span_the_run_is_told():
    weeks = "date,k\n2024-01-01,1\n2024-01-08,2\n"
    load(reading(weeks, days=14))
    load(reading(weeks, days=99, period=14))
    with pytest.warns(epiloom.InputWarning, match=r"ends on day 13 \(2024-01-14\)"):
        load(reading(weeks, days=15))
    with pytest.warns(epiloom.InputWarning, match="starts on day 2"):
        load(reading(weeks, days=15, start=dt.date(2023, 12, 30)))
    with pytest.warns(epiloom.InputWarning, match='for "01" ends on day 0'):
        load(reading("day,r,k\n0,Île,1\n1,Île,1\n0,01,1\n", REGIONS, 2, by="r"))


def test_a_result_finds_its_file_again_and_notices_a_change():
    text = to_toml(load(reading("day,sex,k\n0,f,1\n0,m,2\n", where={"sex": "m"})))
    assert on(from_toml(text), 0) == 2
    Path("k.csv").write_text("day,sex,k\n0,f,1\n0,m,2.5\n")
    with pytest.warns(epiloom.InputWarning, match="has changed"):
        assert on(from_toml(text), 0) == 2.5


def test_a_page_reads_its_uploads_alone():
    text = to_toml(load(reading("day,k\n0,1\n"))).partition("[checksums]")[0]
    with pytest.raises(epiloom.InputError, match="not an uploaded file"):
        load_text(text, "page", {})
    assert on(load_text(text.replace(str(Path("k.csv").absolute()), "a.csv"), "page", {"a.csv": Path("k.csv")}), 0) == 1

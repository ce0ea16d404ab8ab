"""`forecast` and `backtest`, as a user runs them: their rows, their scores, their folders, and what they may see."""

import datetime as dt
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epiloom

pytestmark = pytest.mark.filterwarnings("ignore::epiloom.InputWarning")

LEVELS = [0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99]
KEY = ["reference_date", "location", "horizon"]
PLACES = ("06", "=1+1")


def week(number):
    return dt.date(2024, 1, 6) + dt.timedelta(7 * number)


def write(rows, header="date,location,value", name="counts.csv"):
    Path(name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return name


@pytest.fixture
def rows(cli):
    rng = np.random.default_rng(3)
    return [
        (week(k), place, rng.poisson(20 + 200 * np.exp(-(((k - 8) / 3) ** 2)))) for k in range(12) for place in PLACES
    ]


def printed(cli, *arguments):
    status, out, errors = cli(*arguments, "--csv")
    assert status == 0, errors
    return pd.read_csv(io.StringIO(out), dtype={"location": str}, parse_dates=["reference_date", "target_end_date"])


@pytest.mark.parametrize(
    ("arguments", "dates", "horizons"),
    [
        (["forecast"], [11], [1, 2, 3, 4]),
        (["forecast", "--reference-date", week(12), "--populations", "1e6"], [12], [0, 1, 2, 3]),
        (["backtest", "--horizon", 2], [7, 8, 9, 10], [1, 2]),
        (["backtest", "--from", week(4), "--every", 3, "--horizon", 1], [4, 7, 10], [1]),
    ],
)
def test_the_rows_are_those_of_a_hub(cli, rows, arguments, dates, horizons):
    table = printed(cli, arguments[0], write(rows), *arguments[1:])
    assert " ".join(table) == "reference_date location target horizon target_end_date output_type output_type_id value"
    keys = [(pd.Timestamp(week(k)), place, h) for k in dates for place in ("06", "'=1+1") for h in horizons]
    assert list(table[KEY][::23].itertuples(index=False, name=None)) == keys
    assert table["output_type_id"].tolist() == LEVELS * len(keys)
    assert ((table["target_end_date"] - table["reference_date"]).dt.days == 7 * table["horizon"]).all()
    assert (np.diff(table["value"].to_numpy().reshape(-1, 23), prepend=0) >= 0).all()


def test_json_has_r_by_location(cli, rows):
    found = json.loads(cli("forecast", write(rows), "--as-of", week(6), "--json")[1])
    assert (found["reference_date"], list(found["R"])) == (str(week(6)), list(PLACES))
    assert all(one["low"] < one["estimate"] < one["high"] and one["estimate"] > 1 for one in found["R"].values())


FUTURES = {
    "other counts": lambda rows: [(date, place, 9 * count) for date, place, count in rows],
    "a new place": lambda rows: [*rows, *((date, "01", count) for date, _, count in rows[::2])],
    "running totals": lambda rows: [(week(9 + k), place, 300 + 10 * k + k % 3) for k in range(150) for place in PLACES],
    "a shorter step": lambda rows: [
        (week(9) + dt.timedelta(k), place, 9 + k % 3) for k in range(40) for place in PLACES
    ],
}


@pytest.mark.parametrize("future", FUTURES)
def test_changing_later_rows_changes_no_earlier_forecast(rows, future):
    def early(rows):
        return epiloom.backtest(write(rows), start=week(5), every=3 if len(rows) < 50 else 1000)["forecast"]

    before, after = early(rows), early(rows[:18] + FUTURES[future](rows[18:]))
    shared = {"reference_date": after["reference_date"], "location": list(PLACES)}
    np.testing.assert_array_equal(before.sel(shared), after.sel(shared))


def test_with_vintages_a_forecast_sees_no_later_version(rows):
    def versions(factor):
        first = [
            (week(known), *row[:2], row[2] // 2 if row[0] == week(known) else row[2])
            for known in (6, 7, 8)
            for row in rows[: 2 * known + 2]
        ]
        return write([*first, *((week(11), *row[:2], factor * row[2]) for row in rows)], "known,date,location,value")

    before, after = (epiloom.backtest(versions(factor), vintage="known") for factor in (1, 5))
    np.testing.assert_array_equal(before["forecast"][:3], after["forecast"][:3])
    assert (before["forecast"][3] != after["forecast"][3]).any()
    np.testing.assert_array_equal(5 * before["truth"], after["truth"])
    alone = epiloom.forecast("counts.csv", vintage="known", as_of=week(8))
    np.testing.assert_array_equal(alone["forecast"], after["forecast"][2])


def test_a_past_forecast_is_that_of_a_file_that_ended_then(cli, rows):
    past = printed(cli, "backtest", write(rows), "--from", week(8), "--every", 9)
    assert past.equals(printed(cli, "forecast", "counts.csv", "--as-of", week(8)))
    assert past.equals(printed(cli, "forecast", write(rows[:18])))


def test_the_scores_are_those_of_the_definition_by_intervals(cli, rows):
    table = printed(cli, "backtest", write(rows))
    found = json.loads(cli("backtest", "counts.csv", "--json")[1])
    truth, each = {(pd.Timestamp(date), place): count for date, place, count in rows}, []
    for (_, place, horizon), part in table.groupby(KEY):
        if (y := truth.get((part["target_end_date"].iloc[0], place.lstrip("'")))) is not None:
            q = part["value"].to_numpy()
            low, high, alpha = q[:11], q[:11:-1], 2 * np.array(LEVELS[:11])
            intervals = high - low + 2 / alpha * (np.maximum(low - y, 0) + np.maximum(y - high, 0))
            wis = (abs(y - q[11]) / 2 + alpha / 2 @ intervals) / 11.5
            each.append((horizon, place == "06", wis, q[6] <= y <= q[16], q[1] <= y <= q[21]))
    each = np.array(each, float)
    for scores, kept in (
        (found, each),
        (found["by_horizon"]["2"], each[each[:, 0] == 2]),
        (found["by_location"]["06"], each[each[:, 1] == 1]),
    ):
        assert scores["forecasts"] == len(kept)
        assert [scores[key] for key in ("wis", "coverage_50", "coverage_95")] == pytest.approx(kept[:, 2:].mean(axis=0))
        assert scores["relative_wis"] == pytest.approx(scores["wis"] / scores["baseline_wis"])


def test_the_baseline_stays_at_the_last_count(cli):
    result = epiloom.backtest(write([(week(k), "a", 50 if k < 8 else 80) for k in range(9)]), horizon=1)
    assert result["baseline_wis"].item() == pytest.approx(30)


def test_months_end_on_their_last_days(cli):
    table = printed(cli, "forecast", write([(f"2023-{m:02}", 30 + m % 3) for m in range(3, 13)], "month,cases"))
    assert table["target_end_date"].astype(str).unique().tolist()[:3] == ["2024-01-31", "2024-02-29", "2024-03-31"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["forecast", "--horizon", 61], "the limit is 60"),
        (["forecast", "--horizon", 0], "at least 1"),
        (["forecast", "--as-of", "2020-01-01"], "too few counts up to 2020-01-01"),
        (["forecast", "--as-of", "12"], "has dates"),
        (["forecast", "--reference-date", week(3)], "give --as-of"),
        (["forecast", "--populations", "people.csv"], 'no population for "=1+1"'),
        (["forecast", "--populations", "-5"], "Give from 1"),
        (["forecast", "--populations", "30"], "not thousands"),
        (["forecast", "--column", "vlue"], 'Did you mean "value"'),
        (["backtest", "--from", "2030-01-01"], "earlier --from"),
    ],
)
def test_bad_flags_are_refused(cli, rows, arguments, message):
    write([("06", "Here", 900)], "code,name,population", "people.csv")
    status, _, errors = cli(arguments[0], write(rows), *arguments[1:])
    assert (status, message in errors) == (2, True), errors


def test_a_backtest_that_is_too_long_is_refused_before_any_forecast(cli):
    name = write([(k, 5 + k % 2) for k in range(2100)], "day,cases")
    with pytest.raises(epiloom.InputError, match="--every"):
        epiloom.backtest(name, progress=pytest.fail)


@pytest.mark.parametrize(("command", "lang", "picture"), [("forecast", "en", "R"), ("backtest", "fr", "scores")])
def test_the_folder_has_a_result_that_loads_and_a_model_that_gives_it_again(cli, rows, command, lang, picture):
    name = write([(date, place.replace("06", "<b>$x"), count) for date, place, count in rows])
    assert cli(command, name, "--lang", lang, "--set", "latent=4")[0] == 0
    folder = Path(f"counts-{command}-results")
    assert {f"{command}.csv", f"{command}.png", f"{picture}.png"} <= {path.name for path in folder.iterdir()}
    assert "<b>$x" not in (folder / "report.html").read_text("utf-8")
    result = epiloom.load(folder / "result.nc")
    assert result.equals(getattr(epiloom, command)(name, model=folder / "model.toml"))
    assert not result["R"].equals(getattr(epiloom, command)(name)["R"])
    assert len(epiloom.plot(result, picture).figure.axes) == 2

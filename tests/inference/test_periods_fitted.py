"""A fit compares each row with the same period of the model. Here the model has k new cases on every day."""

import datetime as dt

import numpy as np
import pytest
from inference.outbreaks import estimates, write
from scenarios import scenario

import epiloom
from epiloom import InputWarning
from epiloom.inference import overlay
from epiloom.inference.running_totals import rises, spoilt_rises
from epiloom.simulation import load
from epiloom.views import fits

pytestmark = pytest.mark.filterwarnings("ignore::epiloom.InputWarning")
RISES = {"value": "cumulative(case)", "increments": True}


def steady(data, observe="case", start=None, days=60, parameters=None, **keys):
    arrivals = [{"to": "C", "rate": "k", "name": "case"}]
    asked = scenario("SC", arrivals, {"population": 1000}, days, None, {"k": 50, **(parameters or {})})
    asked["run"] |= {"start": dt.date.fromisoformat(start)} if start else {}
    return asked | {"fit": {"data": data, "observe": {"cases": observe}, "free": {"k": [1, 5000]}, "starts": 2, **keys}}


def written(folder, title, **rows):
    (path := folder / "rows.csv").write_text(f"{title},cases\n" + "".join(f"{a},{b}\n" for a, b in rows.items()))
    return str(path)


@pytest.mark.parametrize(
    ("title", "rows", "start", "keys", "warning"),
    [
        ("week", {"2024-W01": 700, "2024-W02": 700, "2024-W05": 700}, "2023-12-31", {}, ""),
        ("week", {"2024-W01": 700, "2024-W03": 700, "2024-W04": 700}, None, {}, "taken to be 2023-12-31"),
        ("week", {"2025-W01": 700, "2025-W02": 700, "2025-W03": 700}, "2025-01-01", {}, "this many days: 3"),
        ("day", {"4": 700, "11": 700, "18": 700}, None, {}, "only part of that row"),
        ("month", {"2023-01": 3100, "2023-02": 2800, "2023-04": 3000}, "2022-12-31", {}, ""),
        ("month", {"2023-01": 3100, "2023-02": 2800}, None, {}, "taken to be 2022-12-31"),
        ("month", {"2023-01": 3100, "2023-02": 2800, "2023-03": 3100}, "2023-01-10", {}, "only part of that row"),
        ("date", {"2023-01-01": 3100, "2023-02-01": 2800}, "2022-12-31", {"date_marks": "start"}, ""),
        ("date", {"2023-02-01": 3100, "2023-03-01": 2800}, "2022-12-31", {}, 'date_marks = "start"'),
        ("day", {"7": 700, "14": 700, "28": 1400}, None, {}, "14 days of them on day 28"),
        ("day", {"7": 700, "14": 700, "28": 1400}, None, {"covers": "since-last-row"}, ""),
        ("day", {"7": 700, "14": 700, "28": 700}, None, {"covers": "week"}, ""),
        ("day", {"7": 700, "8": 700, "9": 700}, None, {"covers": "week"}, "overlap"),
        ("day", {"1": 100, "2": "", "3": 100, "4": "", "5": 100}, None, {}, "blank between its counts"),
    ],
)
def test_each_row_is_fitted_to_its_own_period(tmp_path, title, rows, start, keys, warning):
    result = epiloom.fit(steady(written(tmp_path, title, **rows), start=start, **keys))
    assert estimates(result)["k"] == pytest.approx(100, rel=1e-4)
    assert warning in result["warnings"].item() if warning else result["warnings"].item() == ""


@pytest.mark.parametrize("title", ["month", "date"])
def test_monthly_counts_give_forecasts_for_calendar_months(tmp_path, title):
    data = written(tmp_path, title, **{"2023-11-30": 3000, "2023-12-31": 3100, "2024-01-31": 3100})
    table = fits.hub_table(epiloom.fit(steady(data, start="2023-10-31", days=190, until="2023-12-31")))
    medians = table["output_type_id"] == 0.5
    dates = table["target_end_date"][medians].astype("datetime64[D]").astype(str).tolist()
    assert dates == ["2024-01-31", "2024-02-29", "2024-03-31", "2024-04-30"]
    assert table["horizon"][medians].tolist() == [1, 2, 3, 4]
    assert table["value"][medians] == pytest.approx([3100, 2900, 3100, 3000], rel=0.005)


@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize(
    ("observe", "total"),
    [
        ("reported * case", False),
        ("case / (1 / reported)", False),
        ("2 * (case / 4 + case / 4) * reported", False),
        ("timed * case", False),
        ("where(t <= 17, 0.2, 0.6) * case", False),
        ("where(testing, 0.6 * case, 0.2 * case)", False),
        ("0.2 * case * (1 + 2 * testing)", False),
        ("reported * case * timed / reported", False),
        ("reported * cumulative(case)", True),
        ({"value": "reported * cumulative(case)", "increments": True}, True),
        ({"value": "reported * (N - S)", "increments": True}, True),
    ],
)
def test_each_day_counts_with_the_reporting_share_of_that_day(tmp_path, observe, total, step):
    totals = np.cumsum([0] + [20] * 17 + [60] * 18)[::step]
    data = write(tmp_path, np.arange(step, 36, step), cases=totals[1:] if total else np.diff(totals))
    asked = steady(data, observe, days=35, parameters={"k": 100, "reported": 0.2, "timed": "where(t < 17, 0.2, 0.6)"})
    asked["interventions"] = [{"name": "testing", "start": 17, "set": {"reported": 0.6}}]
    _, observed, modelled = overlay(load(asked), epiloom.run(asked))["cases"]
    assert modelled[0, 1:] == pytest.approx(observed[1:])
    assert estimates(epiloom.fit(asked, {"k": 30}))["k"] == pytest.approx(100, rel=1e-4)


def test_a_first_row_that_spans_an_intervention_has_seen_the_time_before_it(tmp_path):
    asked = steady(write(tmp_path, [7, 14, 21], cases=[1100, 1400, 1400]))
    result = epiloom.fit(asked | {"interventions": [{"name": "surge", "start": 3, "scale": {"k": 2}}]})
    assert (estimates(result)["k"], result["warnings"].item()) == (pytest.approx(100, rel=1e-4), "")


def test_an_output_is_fitted_as_the_sum_of_its_column_and_a_state_is_read_on_the_date(tmp_path):
    data = write(tmp_path, [7, 14, 21], cases=[1, 1, 1])
    asked = steady(data, "seen", days=21, parameters={"reported": "t / 30"}) | {"outputs": {"seen": "reported * case"}}
    run = epiloom.run(asked)

    def modelled(observe):
        return overlay(load(asked, {"fit.observe.cases": observe}), run)["cases"][2][0]

    assert modelled("seen") == pytest.approx(run["seen"].values[0, 1:].reshape(3, 7).sum(axis=1))
    assert modelled("reported * C") == pytest.approx([50 * day**2 / 30 for day in (7, 14, 21)])
    assert modelled("reported * case / C") == pytest.approx([7 * (day - 3.5) / 30 / day for day in (7, 14, 21)])


def test_a_reporting_share_that_changes_in_one_region(tmp_path):
    asked = steady("", days=14, parameters={"reported": 0.2})
    asked["world"] = {"kind": "regions", "names": ["A", "B"], "population": [500, 500], "travel": 0}
    asked["initial"] = {"C": {"people": 100, "at": "B"}}
    asked["interventions"] = [{"name": "testing", "when": "C > 50 and t >= 10", "set": {"reported": 0.6}}]
    run = epiloom.run(asked).isel(replicate=0)
    daily = run["case_by_place"].values[1:] * (0.2 + 0.4 * run["testing_by_place"].values[:-1])
    weekly = daily.reshape(2, 7, 2).sum(axis=1)
    asked["fit"]["data"] = write(tmp_path, [7, 14], A=weekly[:, 0], B=weekly[:, 1])
    asked["fit"]["observe"] = {place: {"value": "reported * case", "at": place} for place in "AB"}
    asked["fit"]["free"] = {"reported": [0.01, 1]}
    assert estimates(epiloom.fit(asked, {"reported": 0.9}))["reported"] == pytest.approx(0.2, rel=1e-4)


@pytest.mark.parametrize(
    ("errors", "most_lost"),
    [
        ({14: -1350}, 2),  # a digit is lost
        ({14: 13500}, 2),  # a digit too many
        ({14: -130}, 2),
        ({14: 130}, 2),
        ({1: -200}, 2),
        ({28: -2000}, 2),
        ({29: -2000}, 1),
        ({0: 900}, 1),
        ({12: -1300, 13: -1400}, 3),  # zeros over a weekend
        ({day: -100 * (day + 1) for day in range(5, 25)}, 21),
        (dict.fromkeys(range(10, 16), -150), 7),
        (dict.fromkeys(range(10, 14), 3000), 5),
        ({14: -600, 15: -1200}, 3),
        ({14: -1350, 15: -700}, 6),
        ({8: -500, 20: 4000}, 4),
        (dict.fromkeys(range(14, 30), -900), 1),  # a revision that stays
        (dict.fromkeys(range(14, 30), -250), 5),
    ],
)
def test_no_rise_that_a_wrong_total_has_spoilt_is_kept(errors, most_lost):
    days = np.arange(1.0, 31)
    totals = 100 * days + [errors.get(row, 0) for row in range(30)]
    risen, since = rises(totals, days)
    kept = risen[(risen >= 0) & ~spoilt_rises(risen, days - since)]
    assert set(kept) == {100}
    assert len(kept) >= 29 - most_lost


@pytest.mark.parametrize("factor", [0.1, 0.6, 10])
@pytest.mark.parametrize("row", range(1, 11))
def test_one_wrong_total_in_a_wave_spoils_no_rise_that_is_kept(row, factor):
    days = np.arange(1.0, 13)
    truth = np.round(1e4 / (1 + np.exp(5 - 0.8 * days)))
    totals = np.where(np.arange(12) == row, factor * truth, truth)
    risen, since = rises(totals, days)
    kept = (risen >= 0) & ~spoilt_rises(risen, days - since)
    # An error that makes no fall cannot be seen.
    assert (risen[1:] >= 0).all() or np.array_equal(risen[kept], np.diff(truth, prepend=0)[kept])
    assert kept.sum() >= 6


def test_a_total_with_a_dip_and_blank_days(tmp_path):
    days = np.arange(1.0, 50)
    totals = np.where(days % 7, np.nan, 100 * days)
    totals[27] = 280
    with pytest.warns(InputWarning, match="undo a fall.*: 1"):
        result = epiloom.fit(steady(write(tmp_path, days, cases=totals), RISES, days=63))
    assert estimates(result)["k"] == pytest.approx(100, rel=1e-4)
    assert result["day"].values[result["use"].values[0] == 1].tolist() == [14, 21, 42, 49]
    assert result["fitted"].sel(day=slice(7, None)).values == pytest.approx(700, rel=1e-4)
    assert set(fits.hub_table(result)["target_end_date"]) == {56, 63}


def test_a_line_list_is_fitted_with_its_days_of_no_case(tmp_path):
    (path := tmp_path / "cases.csv").write_text("id,day\n" + "".join(f"{n},{1 + 3 * (n % 4)}\n" for n in range(40)))
    assert estimates(epiloom.fit(steady(str(path), line_list=True)))["k"] == pytest.approx(4, rel=1e-4)
    with pytest.warns(InputWarning, match="line list gives new cases"):
        epiloom.fit(steady(str(path), "C", line_list=True))

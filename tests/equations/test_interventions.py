"""Interventions, on models so simple that each row can be worked out by hand."""

import numpy as np
import pytest
from scenarios import refusal, scenario, sir

import epiloom
from epiloom.simulation import load, simulate

TWO = {"kind": "regions", "names": ["a", "b"], "population": [1000, 3000]}


def tap(*rules, days=12, run=None, world=None, **tables):
    """B fills at `k` people a day."""
    transitions = [{"to": "B", "rate": "k", "name": "filled"}]
    world = world or {"kind": "mixed", "population": 1000}
    named = [{"name": f"rule{index or ''}", **rule} for index, rule in enumerate(rules)]
    return scenario("ABV", transitions, world, days, None, {"k": 1, "span": 2}, run=run, interventions=named, **tables)


def days_on(what):
    return np.flatnonzero(epiloom.run(what).rule.values[0]).tolist()


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ({"start": 3, "end": 6}, [3, 4, 5]),
        ({"start": 10}, [10, 11, 12]),
        ({"end": 2}, [0, 1]),
        ({"start": 3, "lasts": 2}, [3, 4]),
        ({"start": 3, "lasts": 5, "end": 5}, [3, 4]),
        ({"start": 3, "until": "B > 6.5"}, [3, 4, 5, 6]),
        ({"start": 40}, []),
        ({"when": "B > 2.5 and B < 5.5"}, [3, 4, 5]),
        ({"when": "B > 2.5", "start": 5, "end": 8}, [5, 6, 7]),
        ({"when": "B > 8.5", "lasts": 2}, [9, 10, 11, 12]),
        ({"when": "B > 2.5", "lasts": 2, "repeat": False}, [3, 4]),
        ({"when": "t == 2 or t == 3 or t == 8", "lasts": 3}, [2, 3, 4, 8, 9, 10]),
        ({"when": "t == 2 or t == 8", "repeat": False}, [2]),
        ({"when": "t == 2", "until": "B > 5.5"}, [2, 3, 4, 5]),
        ({"when": "t == 2", "until": "B > 5.5", "lasts": 2}, [2, 3]),
        ({"when": "t == 2", "lasts": 9, "end": 5}, [2, 3, 4]),
        ({"when": "filled > 0.5", "end": 3}, [1, 2]),
        ({"when": "filled > 0.5 and filled < 1.5", "start": 11}, [11, 12]),
    ],
)
def test_when_it_is_in_force(rule, expected):
    assert days_on(tap(rule)) == expected


def test_dates():
    assert days_on(tap({"start": "2020-03-01", "end": "2020-03-03"}, run={"start": "2020-02-27"})) == [3, 4]


def test_a_condition_reads_outputs():
    assert days_on(tap({"when": "twice > 20.5"}, outputs={"twice": "2 * B"})) == [11, 12]


@pytest.mark.parametrize("solver", ["auto", "euler", "rk4", "implicit-euler"])
def test_no_solver_steps_over_a_brief_window(solver):
    run = {"solver": solver} | ({} if solver == "auto" else {"step": 1})
    result = epiloom.run(tap({"start": 2.25, "end": 2.5, "set": {"k": 101}}, days=4, run=run))
    assert result.filled.values[0] == pytest.approx([0, 1, 1, 26, 1])


def test_the_later_set_wins_and_then_every_scale_multiplies():
    rules = [{"start": 3, "scale": {"k": 2}}, {"start": 1, "set": {"k": "k + 4"}}, {"start": 2, "set": {"k": "k + 9"}}]
    result = epiloom.run(tap(*rules, {"start": 4, "scale": {"k": 3}}, days=5))
    assert result.filled.values[0] == pytest.approx([0, 1, 5, 10, 20, 60])


@pytest.mark.parametrize("every", [0.25, 2.5, 5, 7, 12])
def test_rows_change_nothing_but_what_is_shown(every):
    rules = [
        {"when": "filled < 1.5 and t > 1", "lasts": 2, "scale": {"k": 3}},
        {"start": 1.5, "end": 8.25, "move": {"from": "B", "to": "V", "people": "filled / 2"}},
    ]
    fine, rows = (epiloom.run(tap(*rules, run={"every": gap})) for gap in (0.5 if every > 1 else 1, every))
    shared = np.intersect1d(fine.day, rows.day)
    assert rows.day[-1] == 12 and rows.V.max() > 5
    for column in ("B", "V", "rule", "rule1"):
        assert rows[column].sel(day=shared).values == pytest.approx(fine[column].sel(day=shared).values)
    assert rows.filled.values.cumsum() == pytest.approx((rows.B + rows.V).values[0])


def test_a_move_comes_after_its_row_and_takes_what_is_left():
    result = epiloom.run(tap({"start": 1, "move": {"from": "A", "to": "V", "people": "300 * (t - 2)"}}, days=7))
    assert result.V.values[0].tolist() == [0, 0, 0, 0, 300, 900, 1000, 1000]


def test_a_move_from_several_states_takes_each_in_proportion():
    what = tap({"end": 1, "move": {"from": ["A", "B"], "to": "V", "people": 100}}, days=1)
    result = epiloom.run(what | {"initial": {"B": 200}}, {"k": 0})
    assert [float(result[state][0, 1]) for state in "ABV"] == pytest.approx([720, 180, 100])


def test_a_move_is_aimed_by_place_and_age():
    world = TWO | {"ages": [0, 20, 65], "population": [[100, 200, 300], [400, 500, 100]]}
    move = {"from": "A", "to": "V", "people": 60, "at": "b", "ages": "20+"}
    result = epiloom.run(tap({"move": move}, world=world, days=2)).sel(replicate=0, day=2)
    assert result.V_by_place.values == pytest.approx([0, 120])
    assert result.V_by_age.values == pytest.approx([0, 100, 20])


def test_each_place_decides_for_itself():
    rule = {"scope": "local", "when": "A > 850", "move": {"from": "A", "to": "V", "people": "N / 10"}}
    result = epiloom.run(tap(rule, world=TWO, days=9), {"k": 0})
    assert result.rule.values[0].tolist() == [2, 2, 1, 1, 1, 1, 1, 1, 0, 0]
    assert result.V_by_place.values[0, -1] == pytest.approx([200, 2400])


def test_a_local_scale_bears_on_its_place_alone():
    rule = {"name": "cut", "scope": "local", "when": "N > 2000", "scale": {"beta": 0.5}}
    both = epiloom.run(sir(world=TWO, seeds="1%", days=40, interventions=[rule]))
    for place, (people, beta) in enumerate([(1000, 0.3), (3000, 0.15)]):
        alone = epiloom.run(sir(beta, world={"kind": "mixed", "population": people}, seeds="1%", days=40))
        assert both.I_by_place.values[0, :, place] == pytest.approx(alone.I.values[0], rel=1e-6)


def test_outputs_read_the_parameters_in_force():
    result = epiloom.run(tap({"start": 2, "scale": {"k": 5}}, days=3, outputs={"pace": "k"}))
    assert result.pace.values[0].tolist() == [1, 1, 5, 5]


def test_people_to_move_must_be_a_number():
    assert "not a number" in refusal(tap({"move": {"from": "A", "to": "V", "people": "sqrt(2 - t)"}}))


@pytest.mark.parametrize("world", [None, TWO | {"travel": 0.01}])
def test_a_run_depends_on_neither_its_batch_nor_the_threads(world):
    rules = [
        {"name": "lockdown", "when": "I / N > 0.02", "until": "I / N < 0.01", "scale": {"beta": 0.2}},
        {"name": "masks", "start": 3, "lasts": "span", "scale": {"beta": 0.5}},
        {"name": "jabs", "start": 20, "move": {"from": "S", "to": "R", "people": "I / 10"}},
    ]
    resolved = load(sir(world=world, seeds=5, days=40, parameters={"span": 2}, interventions=rules))
    given = {"beta": np.linspace(0.1, 2, 150), "span": np.resize([2.5, 4.25], 150)}
    together = simulate(resolved, given, threads=2).columns
    for run in (0, 77, 149):
        alone = simulate(resolved, {key: value[run] for key, value in given.items()}, threads=1).columns
        for name, column in alone.items():
            assert column[0].tolist() == together[name][run].tolist()

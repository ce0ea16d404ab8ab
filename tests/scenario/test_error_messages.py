"""Errors in scenarios, checked against a table of mistakes with the line and the hint expected for each."""

import pytest
from scenario.texts import SIR, edited, faults, loaded

from epiloom import InputWarning

RULE = SIR + "[[interventions]]\n"
SINGLE_MISTAKES = [
    (edited("beta * I", "bta * I"), 4, 'Did you mean "beta"?'),
    (edited('to = "R"', 'to = "r"'), 5, 'Did you mean "R"?'),
    (edited('to = "R"', 'too = "R"'), 5, 'Did you mean "to"?'),
    (edited('from = "I"', 'from = ""'), 5, "not a state"),
    (edited('to = "R"', "to = { R = 0.5, S = 0.2 }"), 5, "add up to 0.7"),
    (edited('to = "R"', 'to = { R = 0.5, S = "oops" }'), 5, '"oops"'),
    (edited('to = "R"', "to = {}"), 5, "empty table"),
    (edited('rate = "gamma"', "chance = 1.5"), 5, "above 1"),
    (edited('rate = "gamma"', "after = -1"), 5, "negative"),
    (edited('rate = "gamma"', "rate = 1, chance = 0.1"), 5, "exclude each other"),
    (edited('rate = "gamma"', 'rate = "age"'), 5, "does not have"),
    (edited('"R"]', '"R", "I"]'), 2, "already a state"),
    (edited("0.1", "-0.1"), 5, "negative (-0.1)"),
    (edited("0.3", "-0.3"), 4, "is negative, with beta = -0.3"),
    (edited("0.1", '"1 / 0"'), 9, "not a finite number"),
    (edited("0.1", '"gamma + 1"'), 9, "gamma → gamma"),
    (edited("0.1", "[0.1, 0.2]"), 9, "no age groups"),
    (edited("0.1", "0.1\nN = 5"), 10, "number of the living"),
    (edited("0.1", "0.1\ngamma = 2"), 10, "given twice"),
    (edited("0.1", "0,1"), 9, "decimal comma. Write 0.1"),
    (edited("0.1", '"1 / 7,5"'), 9, "decimal comma. Write 7.5"),
    (edited("0.1", ".1"), 9, "0.1"),
    (edited("0.1", "1 / 7"), 9, 'need quotes: "1 / 7"'),
    (edited("0.1", "“0.1”"), 9, "straight quotes"),
    (edited("gamma = ", "γ = "), 9, "needs quotes"),
    (edited("1000", "1,000"), 13, "write 1000"),
    (edited("1000", "1,000,000"), 13, "Write 1000000"),
    (edited("1000", "1 000"), 13, "without spaces"),
    (edited("I = 10", "I = 5000"), 11, "only 1,000"),
    (edited("I = 10", "Q = 10"), 11, "not a state"),
    (edited("population = 1000", 'kind = "latice"\nsize = [9]'), 13, 'Did you mean "lattice"?'),
    (edited("population = 1000", 'type = "lattice"\nsize = [9]'), 13, 'Did you mean "kind"?'),
    (edited("days", "dyas"), 15, 'Did you mean "days"?'),
    (edited("[parameters]", "[parameter]"), 7, 'Did you mean "parameters"?'),
    (edited("[world]", "[wrld]"), 12, 'Did you mean "world"?'),
    ('extend = "sir"', 1, 'Did you mean "extends"?'),
    ('extends = "C:\\Users\\a.toml"', 1, "single quotes"),
    (SIR + 'title = "Flu"', 16, "above the first"),
    (SIR + 'method = "exact"\nstep = 0.5', 17, "event by event"),
    (SIR + 'method = "binomal"\nsolver = "rk4"', 16, 'Did you mean "binomial"?'),
    (SIR + 'solver = "implicit"\nlinear = "sor"', 16, 'Did you mean "implicit-euler"?'),
    (SIR + "omega = 1.5", 16, 'linear = "sor"'),
    (SIR + "start = 2020-03-01T12:00:00", 16, "must be a date"),
    (SIR + 'start = "1/3/2020"\n[[interventions]]\nstart = 2020-03-17', 16, "YYYY-MM-DD"),
    (SIR + '[outputs]\na = "b"\nb = "a"\nc = "a"', 17, "cycle"),
    (SIR + '[outputs]\na = "oops"\n[[interventions]]\nwhen = "a > 1"', 17, '"oops"'),
    (RULE + "start = 2020-03-17", 17, "needs a first date"),
    (RULE + 'start = "17/03/2020"', 17, "looks like a date"),
    (RULE + "start = 5\nend = 2", 18, "before its start"),
    (RULE + "scale = { bta = 0.5 }", 17, 'Did you mean "beta"?'),
    (RULE + '[[interventions]]\nname = "odd"\nscale = { gamma = -1 }', 5, 'under "odd"'),
]


@pytest.mark.parametrize(("text", "line", "words"), SINGLE_MISTAKES, ids=[case[2] for case in SINGLE_MISTAKES])
def test_one_mistake_gives_one_message_at_its_line(text, line, words):
    (message,) = faults(text)
    assert message.startswith(f"a.toml:{line}: ")
    assert words in message


def test_errors_in_every_table_are_reported_together_in_order():
    text = edited(
        *("beta * I", "bta * I"),
        *("0.3", "0,3"),
        *("gamma = 0.1", 'gamma = -0.1\na = "b"\nb = "a"'),
        *("I = 10", "I = 5000\nQ = 1"),
        *("= 1000", "= 1000\ncolour = 1"),
        *("days", "dyas"),
    )
    assert [int(message.split(":")[1]) for message in faults(text)] == [4, 5, 8, 10, 13, 14, 17, 19]


def test_a_key_that_an_override_makes_useless_is_only_a_warning():
    with pytest.warns(InputWarning, match="step is left out"):
        assert loaded(SIR + "step = 0.5", "run.method=exact").run.step is None

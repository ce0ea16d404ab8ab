"""Expressions, parameters under interventions, and outputs, checked against known values and Python's arithmetic."""

import contextlib
import math
import random

import numpy as np
import pytest
from scenario.texts import SIR, loaded, value, written

import epiloom
from epiloom.scenario.expressions import evaluate
from epiloom.scenario.parser import parse

NAMES = {"β": 2.0, "lambda": 3.0, "Infectés": 5.0}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2 ^ 2", -4),
        ("2 ** 3 ** 2", 512),
        ("2 ** -1", 0.5),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("1 < β < 2", 0),
        ("not 1 > 2 and 0 or 1", 1),
        ("β × lambda − Infecte\u0301s", 1),
        ("max(1, 7, 3) + where(0, 1, floor(2.5)) + cos(pi)", 8),
        ("1_000 * .5e-1", 50),
    ],
)
def test_precedence_functions_and_unicode_give_the_expected_value(text, expected):
    assert evaluate(parse(text), NAMES.__getitem__) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text", ["__import__('os')", "a.b", "a[0][1]", "(a)[0]", "[a]", "'a'", "a if b else c", "2 a", "(", "", "exp(1, 2)"]
)
def test_anything_but_arithmetic_is_refused(text):
    with pytest.raises(epiloom.InputError):
        parse(text)


def test_random_arithmetic_agrees_with_python():
    rng = random.Random(1)

    def random_expression(depth):
        if not depth:
            return rng.choice(["1.5", "2.0", "0.25", "-3.0"])
        text = f"{random_expression(depth - 1)} {rng.choice('+-*/')} {random_expression(rng.randrange(depth))}"
        return rng.choice([text, f"({text})", f"-abs({text})", f"abs({text}) ** 0.5"])

    for text in (random_expression(4) for _ in range(300)):
        with contextlib.suppress(ZeroDivisionError):
            assert evaluate(parse(text), None) == pytest.approx(eval(text)), text


def test_random_tokens_either_parse_or_raise_an_input_error():
    rng, read = random.Random(2), 0
    words = [*"()+-*/^<=,.%'²٣\0 1", "**", "β", "1e999", "min(", "total(", "where(", " not ", " and ", "pi"]
    for _ in range(5000):
        with contextlib.suppress(epiloom.InputError):
            float(evaluate(parse("".join(rng.choices(words, k=rng.randint(1, 6)))), lambda _: 1.0))
            read += 1
    assert read > 100


def test_the_last_set_wins_and_then_every_scale_multiplies():
    rng = random.Random(3)
    changes = [(rng.choice(["set", "scale"]), rng.uniform(0.5, 1.5)) for _ in range(400)]
    scenario = loaded(SIR + "".join(f"[[interventions]]\n{how} = {{ beta = {by} }}\n" for how, by in changes))
    for share in (0, 0.005, 0.02, 0.1, 1):
        on = [float(rng.random() < share) for _ in changes]
        active = [change for change, switch in zip(changes, on, strict=True) if switch]
        base = [0.3, *(by for how, by in active if how == "set")][-1]
        assert value(scenario, "beta", on) == pytest.approx(base * math.prod(b for how, b in active if how == "scale"))


def test_outputs_go_in_any_order_and_can_trigger():
    tables = '[outputs]\nshare = "hit / N"\nhit = "I + R"\n[[interventions]]\nname = "alert"\nwhen = "share > 0.03"'
    result = epiloom.run(written(SIR + tables))
    np.testing.assert_allclose(result["share"], (result["I"] + result["R"]) / 1000)
    np.testing.assert_array_equal(result["alert"], result["share"] > 0.03)
    assert 0 < result["alert"].sum() < 10


def test_the_size_of_a_transfer_can_depend_on_an_output():
    tables = '[outputs]\nhalf = "S / 2"\n[[interventions]]\nend = 1\nmove = { from = "S", to = "R", people = "half" }'
    result = epiloom.run(written(SIR + tables), {"beta": 0})
    assert result["S"][0, -1] == pytest.approx(495)

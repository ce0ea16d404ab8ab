"""Commas in the values of `--vary`."""

import pytest

import epiloom
from epiloom.studies.ranges import read_axes, read_bounds


@pytest.mark.parametrize(
    "text", ["0,2;0,5", "0,2 ; 1", "1,5;2,5", "0,2 0,5", "0,2, 0,5", "0,2,0,5", "0,05", "0,2:0,8:4", "1,000,2,000"]
)
def test_a_decimal_comma_is_refused_by_name(text):
    with pytest.raises(epiloom.InputError, match="--vary beta: .*decimal comma"):
        read_axes({"beta": text})


def test_the_refusal_gives_the_list_that_was_meant():
    for text in ("0,2;0,5", "0.2;0.5"):
        with pytest.raises(epiloom.InputError, match="0.2,0.5"):
            read_axes({"beta": text})
    with pytest.raises(epiloom.InputError, match="decimal comma"):
        read_bounds({"beta": "0,2:0,8"})


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0,2,5", [0, 2, 5]),
        ("1,0", [1, 0]),
        ("1,0.5", [1, 0.5]),
        ("0, 2, 5", [0, 2, 5]),
        ("0,1, 2", [0, 1, 2]),
        ("1 / 2,1 / 4", [0.5, 0.25]),
        ("1,2 - 4", [1, -2]),
        ("10,100,1000", [10, 100, 1000]),
    ],
)
def test_a_comma_parts_two_values(text, values):
    assert read_axes({"beta": text})["beta"].tolist() == values


def test_two_values_that_look_like_one_fraction_run_with_a_warning():
    with pytest.warns(UserWarning, match="write 0.5"):
        assert epiloom.sweep("sir", {"beta": "0,5"}, {"run.days": 2})["beta"].values.tolist() == [0, 5]

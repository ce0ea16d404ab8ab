"""Maps of segments and boxes: their cells, their people and the places named on them."""

import numpy as np
import pytest
from land.lands import land, refused

from epiloom.errors import InputError


def test_a_box_goes_along_x_then_y_and_its_cells_need_not_be_square():
    box = land(size=[4, 2], extent=[2, 3], population=80)
    assert (box.mask.shape, box.dx, box.dy, box.dimensions, box.real) == ((2, 4), 0.5, 1.5, 2, False)
    assert box.x.tolist() == [0.25, 0.75, 1.25, 1.75]
    assert (box.people == 10).all()
    assert box.locate([3, 1]) == box.locate({"x": 2, "y": 3}) == (1, 3)


def test_a_segment_is_one_row_of_height_one():
    segment = land(size=[10], extent=[200])
    assert (segment.mask.shape, segment.dx, segment.dy, segment.people) == ((1, 10), 20, 1, None)
    assert segment.locate("centre") == segment.locate(5) == segment.locate({"x": 100}) == (0, 5)
    assert [part.tolist() for part in segment.around([2])] == [[0], [2], [1]]


def test_a_point_on_the_line_between_cells_is_in_the_higher_one():
    segment = land(size=[10])
    assert [segment.locate({"x": tenth / 10})[1] for tenth in range(10)] == list(range(10))


@pytest.mark.parametrize(
    ("at", "words"),
    [
        ([4, 0], "cells go from [0, 0] to [3, 1]"),
        ([-1, 0], "off the map"),
        ([0.5, 1], "not a place"),
        ([1], "not a place"),
        (True, "not a place"),
        ({"x": 1.5, "y": 0}, "x goes from 0 to 1"),
        ({"x": np.nan, "y": 0}, "not a place"),
        ({"x": 0.5}, "not a place"),
        ({"lat": 1, "lon": 1}, "no latitudes"),
        ("Paris", "no towns"),
    ],
)
def test_a_place_that_is_not_in_the_box_is_refused(at, words):
    with pytest.raises(InputError) as caught:
        land(size=[4, 2]).locate(at)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "needs land"),
        ({"size": [2, 2, 2]}, "for a segment"),
        ({"size": []}, "for a segment"),
        ({"size": [0]}, "at least 1"),
        ({"size": [2.5]}, "whole"),
        ({"size": [4, 4], "extent": [1]}, "each axis"),
        ({"size": [4], "extent": [-1]}, "above 0"),
        ({"size": [4], "cell": 2}, 'cannot be honoured with "size"'),
        ({"size": [4], "country": "France"}, "exclude each other"),
        ({"size": [10**6, 10**6]}, "GB of memory"),
        ({"country": "France", "cell": 0.001}, "such as 2 km"),
        ({"country": "France", "cell": 0.002}, "[world] cell: a grid of"),
        ({"country": "France", "cell": 0}, "above 0"),
        ({"country": "France", "values": "count"}, 'goes with "raster"'),
        ({"country": []}, "must name a country"),
        ({"country": 3}, "names in quotes"),
        ({"raster": "nowhere.tif"}, "there is no file"),
    ],
)
def test_bad_keys_are_refused(keys, words):
    assert words in refused(**keys)

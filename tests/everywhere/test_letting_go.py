"""A run lets go of its world as it ends, so that the next one does not add to it."""

import gc

import pytest

import epiloom
from epiloom.engines.base import Engine


@pytest.mark.parametrize("name", ["sir", "square", "grid", "walkers", "small-world"])
def test_no_engine_waits_for_the_collector(name):
    def engines():
        return sum(Engine in type(thing).__mro__ for thing in gc.get_objects())

    epiloom.run(name, {"run.days": 2})  # compiling leaves cycles of its own
    gc.collect()
    gc.disable()
    try:
        before = engines()
        epiloom.run(name, {"run.days": 2})
        assert engines() == before
    finally:
        gc.enable()

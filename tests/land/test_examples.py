"""Each example on a map shows what its description says. Countries run on coarser cells here."""

import numpy as np
import pytest

import epiloom


def arrivals(result):
    return dict(zip(result["world_watch"].values.tolist(), result["world_watch_arrival"].values[0], strict=True))


def test_explicit_and_implicit_steps_agree_on_the_line():
    explicit, implicit = (
        epiloom.run("line", {"run.solver": solver, "run.step": 0.05})["I"].values
        for solver in ("euler", "implicit-euler")
    )
    assert np.abs(explicit - implicit).max() < 0.02 * explicit.max()


@pytest.mark.parametrize(("example", "state"), [("square", "I"), ("square-zombies", "Z")])
def test_diffusion_lowers_and_widens_the_peak(example, state):
    heights, widths = [], []
    for overrides in ({"D": 0}, {}):
        surface = epiloom.run(example, overrides)["world_frames"].sel(world_state=state, frame=10).values
        heights.append(surface.max())
        widths.append((surface > surface.max() / 2).mean())
    assert heights[1] < 0.8 * heights[0]
    assert widths[1] > widths[0]


def test_the_wave_crosses_france_and_jumps_by_rail():
    coarse = {"world.cell": 8, "run.frames": 0}
    walking, riding = arrivals(epiloom.run("france", coarse)), arrivals(epiloom.run("france-rail", coarse))
    assert walking["Marseille"] < walking["Lyon"] < walking["Paris"] < walking["Brest"]
    assert riding["Paris"] < walking["Paris"] / 3
    assert np.isnan([walking["Ajaccio"], riding["Ajaccio"]]).all()


def test_zombies_who_rise_again_take_all_the_mainland():
    coarse = {"world.cell": 10, "run.frames": 0, "run.days": 400}
    shares = [epiloom.run("france-zombies", coarse | {"epsilon": e})["Z"].values[0, -1] / 67e6 for e in (0, 0.05)]
    assert shares == pytest.approx([0.885, 0.995], abs=0.01)


def test_swedish_zombies_follow_the_towns():
    result = epiloom.run("sweden-zombies", {"world.cell": 5, "run.frames": 2})
    days, density, reached = arrivals(result), result["world_density"].values, result["world_arrival"].notnull().values
    assert days["Uppsala"] < days["Gothenburg"] < days["Malmö"]
    assert np.isnan(days["Visby"])
    assert reached[density > 100].mean() > 0.9
    assert reached[density < 0.2].mean() < 0.1


def test_another_land_takes_the_place_of_an_example_s_own_and_of_its_options():
    overrides = {"world.size": [4, 4], "world.population": 1000, "world.watch": [], "initial.I.at": "centre"}
    result = epiloom.run("france", overrides | {"world.diffusion": 0, "run.days": 1})
    assert result["world_density"].shape == (4, 4)
    assert "cell" not in result.attrs["scenario"]

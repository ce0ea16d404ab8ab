"""What was saved in each format version still opens whole. The files in a version's folder are never made again."""

import json
from pathlib import Path

import numpy as np
import pytest

import epiloom
from epiloom.io.saved import FORMAT_VERSION
from epiloom.views.catalogue import pictures

HERE = Path(__file__).parent
VERSIONS = [HERE / str(version) for version in range(1, FORMAT_VERSION + 1)]


@pytest.mark.parametrize("name", ["regions", "lattice", "map", "sweep", "fit"])
@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_saved_result_opens_whole_and_is_drawn(folder, name):
    result = epiloom.load(folder / f"{name}.nc")
    for key, (dims, total) in json.loads((folder / "contents.json").read_text("utf-8"))[name].items():
        assert list(result[key].dims) == dims
        assert total is None or np.nansum(result[key].values.astype(float)) == pytest.approx(total, rel=1e-12)
    assert len(pictures(result)) > 1
    assert epiloom.plot(result).figure.axes


@pytest.mark.parametrize("source", ["scenario.toml", "regions.nc"])
@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_saved_scenario_gives_its_result_again(folder, source):
    saved, again = epiloom.load(folder / "regions.nc"), epiloom.run(folder / source)
    for key, column in saved.data_vars.items():
        assert again[key].values == pytest.approx(column.values, rel=1e-6, nan_ok=True), key

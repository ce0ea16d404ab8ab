"""The metadata of the CF conventions, by which GDAL, QGIS and other tools place a saved map on the Earth."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

GRID_MAPPING = "world_crs"


def georeferenced(result: xr.Dataset) -> xr.Dataset:
    """Add a grid mapping to the result of a map that has a place on Earth. Any other result comes back as it is."""
    if "world_density" not in result or "crs" not in result["world_density"].attrs:
        return result
    import pyproj

    proj_string = result["world_density"].attrs["crs"]
    result = result.assign({GRID_MAPPING: ((), np.int32(0), pyproj.CRS(proj_string).to_cf())})
    # GDAL would prefer an attribute "crs" that holds "+proj=" to the grid mapping, and then take its false easting in
    # km for metres. PROJ reads the same string without the plus signs.
    result["world_density"].attrs |= {"crs": proj_string.replace("+", ""), "long_name": "population density on day 0"}
    result["world_arrival"].attrs["long_name"] = "day of arrival"
    for axis in "xy":
        result[axis].attrs |= {"standard_name": f"projection_{axis}_coordinate", "axis": axis.upper()}
        result[axis].encoding["_FillValue"] = None  # CF allows no missing value in a coordinate
    for variable in result.data_vars.values():
        if variable.dims[-2:] == ("y", "x"):
            variable.attrs["grid_mapping"] = GRID_MAPPING
            variable.attrs |= {"units": "km-2"} if "frame" in variable.dims else {}
    return result.assign_attrs(Conventions="CF-1.8")

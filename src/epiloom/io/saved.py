"""Results on disk, as NetCDF."""

from __future__ import annotations

import io
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from epiloom.errors import InputError, Origin
from epiloom.io.writing import atomic

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1


def _escaped(name: object) -> str:
    """A NetCDF name holds no slash, and neither starts with a sign nor ends with a space."""
    return re.sub(r"[/%]|^[ -/:-@\[-^`{-~]| $", lambda match: f"%{ord(match[0]):02X}", str(name))


def save(result: xr.Dataset, path: str | os.PathLike[str]) -> Path:
    """Write a result as NetCDF, whole or not at all. It replaces an earlier result, and no other file."""
    path = Path(path)
    if path.exists():
        try:
            _open(path).close()
        except InputError:
            raise InputError("already exists and is no result, so it is left as it is.", Origin(str(path))) from None
    result = result.rename(
        {name: _escaped(name) for name in {*result.variables, *result.dims} if _escaped(name) != name}
    )
    packed = {"zlib": True, "complevel": 1, "shuffle": True}
    encoding = {
        name: packed for name, data in result.data_vars.items() if data.size > 4096 and data.dtype.kind in "iuf"
    }
    # The bytes are made in memory, since HDF5 does not recover from a full disk.
    content: Any = io.BytesIO()
    result.to_netcdf(content, engine="h5netcdf", encoding=encoding)
    with atomic(path) as draft:
        draft.write_bytes(content.getvalue())
    return path


def _open(path: Path) -> xr.Dataset:
    import xarray as xr

    try:
        result = xr.open_dataset(path, engine="h5netcdf", decode_timedelta=False)
    except FileNotFoundError:
        raise InputError("cannot be read: there is no such file.", Origin(str(path))) from None
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError("is not a NetCDF file, or is damaged.", Origin(str(path))) from None
    version = result.attrs.get("format_version")
    if version is None or "scenario" not in result.attrs:
        fault = "is a NetCDF file, but not a result of epiloom."
    elif version != FORMAT_VERSION:
        fault = f"has format version {version}, and this epiloom reads up to {FORMAT_VERSION}. Upgrade epiloom."
    else:
        return result
    result.close()
    raise InputError(fault, Origin(str(path)))


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a saved result, whole."""
    with _open(Path(path)) as result:
        try:
            result.load()
        except (OSError, RuntimeError):
            raise InputError("is damaged.", Origin(str(path))) from None
    names = {*result.variables, *result.dims}
    return result.drop_encoding().rename({name: unquote(str(name)) for name in names if "%" in str(name)})


def saved_scenario(path: Path) -> str:
    with _open(path) as result:
        return str(result.attrs["scenario"])

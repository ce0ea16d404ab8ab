"""The public functions that are no study: running a scenario, and the built-in examples."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epiloom.errors import InputError, hint
from epiloom.io.writing import write_new
from epiloom.scenario.layers import GALLERY, example_paths
from epiloom.simulation import Progress, load, simulate, to_dataset

if TYPE_CHECKING:
    import xarray as xr


def run(
    scenario: Any,
    overrides: Mapping[str, Any] | None = None,
    *,
    threads: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Run a scenario: a path, an example's name, a dict, or an earlier result.

    `overrides` changes values as `--set` does: `{"beta": 0.5, "run.days": 90}`. `threads` bounds the cores.
    `progress` is called with the share of the work done, and may raise to cancel.
    The result has a variable for each column, over `replicate` and `day`.
    """
    from epiloom.analysis.effective import effective_r
    from epiloom.analysis.warnings import as_attributes, warn_of_mistakes

    resolved = load(scenario, overrides)
    mistakes = warn_of_mistakes(resolved)
    record = simulate(resolved, threads=threads, pictures=True, progress=progress)
    if effective := effective_r(resolved, record):
        record.extras["R_effective"] = effective
    return to_dataset(resolved, record).assign_attrs(as_attributes(mistakes))


def examples() -> dict[str, str]:
    """The title of each built-in example, by name."""
    return {name: tomllib.loads(path.read_text("utf-8")).get("title", name) for name, path in example_paths().items()}


def new(name: str, path: str | os.PathLike[str] | None = None) -> Path:
    """Copy a built-in example, and the data that it names, to edit. No file is ever replaced."""
    paths = example_paths()
    if name not in paths:
        raise InputError(f'"{name}" is not a built-in example.{hint(name, paths)}')
    target = Path(path or f"{name}.toml")
    target = target / f"{name}.toml" if target.is_dir() else target
    text = paths[name].read_text("utf-8")
    data = [file for file in sorted(GALLERY.iterdir()) if file.suffix != ".toml" and f'"{file.name}"' in text]
    copies = {target.parent / file.name: file.read_bytes() for file in data}
    copies = {
        copy: content for copy, content in copies.items() if not (copy.is_file() and copy.read_bytes() == content)
    }
    write_new(copies | {target: text.encode()})
    return target

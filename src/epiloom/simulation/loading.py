"""From what a user names to a Scenario, and back to text."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epiloom.errors import Problem
from epiloom.scenario import layers
from epiloom.scenario.nodes import Node, Source, from_value, thaw
from epiloom.scenario.resolve import resolve
from epiloom.scenario.types import Scenario
from epiloom.worlds import KINDS


def load(what: Any, overrides: Mapping[str, Any] | None = None, like: Scenario | None = None) -> Scenario:
    """Resolve a path, an example's name, a dict, a result or a Scenario, with overrides as for `--set`.

    A dict that was made from the resolved form of another scenario is read `like` it: it may name the same files.
    """
    problems: list[Problem] = []
    if like:
        return _resolved(from_value(what, like.tree.source), overrides, problems)
    if isinstance(what, Scenario):
        return _resolved(what.tree, overrides, problems) if overrides else what
    if "scenario" in getattr(what, "attrs", ()):
        return _resolved(
            layers.read_written(what.attrs["scenario"], Source("result", Path()), problems), overrides, problems
        )
    return _resolved(layers.read(what, problems), overrides, problems)


def load_text(text: str, name: str, files: Mapping[str, Path], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Resolve TOML from someone who may read nothing on this machine but `files` and the built-in examples."""
    problems: list[Problem] = []
    return _resolved(layers.read_written(text, Source(name, Path(), only=dict(files)), problems), overrides, problems)


def _resolved(tree: Node, overrides: Mapping[str, Any] | None, problems: list[Problem]) -> Scenario:
    return resolve(layers.overridden(tree, overrides or {}, problems), KINDS, problems)


def to_toml(scenario: Scenario, seed: int | None = None) -> str:
    """The resolved scenario as a file that runs from any folder."""
    import tomli_w

    document = thaw(scenario.resolved)
    written = document["run"].pop("seed", None)  # it goes last, so that a result run again has the same text
    if (seed := written if seed is None else seed) is not None:
        document["run"]["seed"] = seed
    return tomli_w.dumps(document)

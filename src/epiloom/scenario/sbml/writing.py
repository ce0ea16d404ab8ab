"""An imported scenario as TOML, laid out as one would write it: a line for each transition."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

_WIDTH = 120


def as_toml(tables: Mapping[str, Any]) -> str:
    """The text of a scenario whose keys are all plain words."""
    parts = [_pairs({key: value for key, value in tables.items() if isinstance(value, str)})]
    for key, value in tables.items():
        if isinstance(value, dict):
            parts.append(f"[{key}]\n{_pairs(value)}")
        elif isinstance(value, list):
            parts += [f"[[{key}]]\n{_pairs(table)}" for table in value]
    return "\n".join(parts)


def _pairs(table: Mapping[str, Any]) -> str:
    lines = []
    for key, value in table.items():
        line = f"{key} = {_inline(value)}"
        if isinstance(value, list) and value and (len(line) > _WIDTH or isinstance(value[0], dict)):
            line = "\n".join([f"{key} = [", *(f"  {_inline(item)}," for item in value), "]"])
        elif isinstance(value, dict) and len(line) > _WIDTH:
            line = "\n".join(f"{key}.{inner} = {_inline(item)}" for inner, item in value.items())
        lines.append(f"{line}\n")
    return "".join(lines)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_inline(item)}' for key, item in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, int) and abs(value) >= 10_000:
        return f"{value:_}"
    return json.dumps(value, ensure_ascii=False)

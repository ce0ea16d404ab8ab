"""TOML text to a tree, and what to say to someone whose text is not TOML."""

from __future__ import annotations

import re
import tomllib

from epiloom.errors import InputError, Origin, Problem
from epiloom.scenario.headings import heading_meant
from epiloom.scenario.lines import key_lines, skeleton
from epiloom.scenario.nodes import MAX_NESTING, TOO_NESTED, Node, Source, from_value
from epiloom.scenario.parser import THOUSANDS, comma_fault

MAX_VALUES = 2_000_000
_MOST_COMMAS = 100


def from_text(text: str, source: Source, problems: list[Problem]) -> Node:
    """Read TOML. A decimal comma is noted in `problems` and read past, so that later faults are found too."""
    _refuse_excess(text, Origin(source.name))
    for _ in range(_MOST_COMMAS):
        try:
            document, lines = tomllib.loads(text), key_lines(text)
        except RecursionError:
            raise InputError(TOO_NESTED, Origin(source.name)) from None
        except ValueError as error:
            text = _mended(text, str(error), source.name, problems)
        else:
            return from_value(document, source, lines)
    raise InputError(problems)


def _refuse_excess(text: str, origin: Origin) -> None:
    """Refuse what would take `tomllib` minutes or gigabytes."""
    bare = skeleton(text)
    if bare.count(",") + bare.count("=") + bare.count("[") > MAX_VALUES:
        raise InputError(f"has more than the limit of {MAX_VALUES:,} values. Put large tables in CSV files.", origin)
    if re.search(rf"(?:\.[^.,=\n]*+){{{2 * MAX_NESTING}}}", bare):
        raise InputError(TOO_NESTED, origin)


def _mended(text: str, complaint: str, name: str, problems: list[Problem]) -> str:
    """The text without the comma that `tomllib` stopped at. Any other fault ends the reading."""
    rows = text.rstrip().split("\n")
    cause, _, where = complaint.partition(" (at ")
    line = min(int(found[1]) if (found := re.match(r"line (\d+)", where)) else len(rows), len(rows))
    row, origin = rows[line - 1], Origin(name, line)
    comma = re.search(r"=\s*[-+]?(\d++(?:,\d++)+)(?!\s*=)", row)
    if not comma:
        advice = f"\n  {_advice(row[:1000], cause)}".rstrip()
        raise InputError([*problems, Problem(f"this is not valid TOML ({cause}): {row.strip()[:80]}{advice}", origin)])
    problems.append(Problem(comma_fault(comma[1]), origin))
    meant = comma[1].replace(",", "" if re.fullmatch(THOUSANDS, comma[1]) else ".")
    rows[line - 1] = row[: comma.start(1)] + meant + row[comma.end(1) :]
    return "\n".join(rows)


def _advice(row: str, cause: str) -> str:
    key, _, value = row.partition("=")
    value = value.split("#")[0].strip()
    if cause.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
        return "Each one is headed [[interventions]]." if "[interventions]" in row else "It is given twice. Keep one."
    if re.search("[“”«»‘’]", row):
        return 'Use straight quotes: "like this".'
    if re.search("[\u00a0\u202f]", row):
        return "The line holds a no-break space. Type a plain one."
    if "\\" in value:
        return "Write a path with / in place of \\, or put it in 'single quotes'."
    if (heading := re.fullmatch(r"\s*(\[+)([^.\]]+)(.*?)(\]+)\s*(#.*)?", row)) and not row.partition("#")[0].isascii():
        inner = re.sub(r'(?<=\.)[^."]*[^\0-\x7f][^."]*(?=\.|$)', r'"\g<0>"', heading[3])
        meant = heading_meant(heading[2])
        return f"Write {heading[1]}{meant}{inner}{heading[4]}." if meant else "A table's name is an English word."
    if not key.isascii() and '"' not in key:
        return f'A name with accents or Greek letters needs quotes: "{key.strip()}" = ...'
    if re.fullmatch(r"\d{1,3}( \d{3})+", value):
        return f"Write the number without spaces: {value.replace(' ', '')}"
    if re.fullmatch(r"\d+([-/.])\d+\1\d+", value):
        return "Write a date as YYYY-MM-DD, such as 2020-03-17."
    if re.fullmatch(r"\.\d+|\d+\.", value):
        return f"A number needs a digit on each side of its point: {float(value)}"
    if value in ("True", "False"):
        return f"Write {value.lower()}, in small letters."
    if value and not re.search(r"[\"'\[{]|^[\d.]+$", value):
        return f'Text and expressions need quotes: "{value}"'
    if cause.startswith("Unclosed array"):
        return "A comma or a ] may be missing at the end of the line before."
    return ""

"""Reading TOML into a tree that knows its line numbers, with advice on common syntax errors."""

from __future__ import annotations

import re
import tomllib

from epiloom.errors import InputError, Origin, Problem
from epiloom.scenario.headings import heading_meant
from epiloom.scenario.lines import key_lines, without_strings
from epiloom.scenario.nodes import MAX_NESTING, TOO_NESTED, Node, Source, from_value
from epiloom.scenario.parser import THOUSANDS, comma_message

MAX_VALUES = 2_000_000
_MAX_COMMA_ERRORS = 100


def from_text(text: str, source: Source, problems: list[Problem]) -> Node:
    """Parse TOML into a tree of nodes.

    A number with a comma is added to `problems` and corrected, so that later errors are found too. Any other syntax
    error is raised at once.
    """
    _check_size(text, Origin(source.name))
    for _ in range(_MAX_COMMA_ERRORS):
        try:
            document, lines = tomllib.loads(text), key_lines(text)
        except RecursionError:
            raise InputError(TOO_NESTED, Origin(source.name)) from None
        except ValueError as error:
            text = _without_comma(text, str(error), source.name, problems)
        else:
            return from_value(document, source, lines)
    raise InputError(problems)


def _check_size(text: str, origin: Origin) -> None:
    """Refuse a text so large or so deeply nested that `tomllib` would take minutes or gigabytes to parse it."""
    bare = without_strings(text)
    if bare.count(",") + bare.count("=") + bare.count("[") > MAX_VALUES:
        raise InputError(f"has more than the limit of {MAX_VALUES:,} values. Put large tables in CSV files.", origin)
    if re.search(rf"(?:\.[^.,=\n]*+){{{2 * MAX_NESTING}}}", bare):
        raise InputError(TOO_NESTED, origin)


def _without_comma(text: str, error: str, name: str, problems: list[Problem]) -> str:
    """Return the text without the comma in a number at which `tomllib` stopped, or raise any other syntax error."""
    rows = text.rstrip().split("\n")
    cause, _, where = error.partition(" (at ")
    line = min(int(found[1]) if (found := re.match(r"line (\d+)", where)) else len(rows), len(rows))
    row, origin = rows[line - 1], Origin(name, line)
    comma = re.search(r"=\s*[-+]?(\d++(?:,\d++)+)(?!\s*=)", row)
    if not comma:
        advice = f"\n  {_advice(row[:1000], cause)}".rstrip()
        raise InputError([*problems, Problem(f"this is not valid TOML ({cause}): {row.strip()[:80]}{advice}", origin)])
    problems.append(Problem(comma_message(comma[1]), origin))
    meant = comma[1].replace(",", "" if re.fullmatch(THOUSANDS, comma[1]) else ".")
    rows[line - 1] = row[: comma.start(1)] + meant + row[comma.end(1) :]
    return "\n".join(rows)


def _advice(row: str, cause: str) -> str:
    """Return a hint for a line that is not valid TOML, or an empty string if the mistake is not a common one."""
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

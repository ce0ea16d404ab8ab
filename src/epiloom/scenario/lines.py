"""Finding the line number of each key in a TOML text, which `tomllib` does not report."""

from __future__ import annotations

import re
import tomllib

KeyPath = tuple[str | int, ...]

# The quantifiers are possessive, so that matching a text of many megabytes takes no memory for backtracking.
_STRING_OR_COMMENT = (
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{3,5}'
    r"|'''.*?'{3,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*"
)
_TOKEN = re.compile(_STRING_OR_COMMENT + r"""|[\[\]{}=,.\n]|[^\s\[\]{}=,.#"']+""", re.DOTALL)


def without_strings(text: str) -> str:
    """Return TOML without its quoted strings and its comments."""
    return re.sub(_STRING_OR_COMMENT, "", text, flags=re.DOTALL)


def key_lines(text: str) -> dict[KeyPath, int]:
    """Return the first line of every table, key and list item, by its path. The text must be valid TOML."""
    return _LineScanner(text).scan()


def _row_offsets(token: str) -> list[int]:
    """For each line of the text in triple quotes, how far below the opening quotes it begins."""
    offsets, below = [0], 0
    breaks = r"\\[ \t]*+\n\s*+|\\.|\n" if token[0] == '"' else r"\n"
    for found in re.findall(breaks, token):
        below += found.count("\n")
        if found in ("\n", "\\n"):
            offsets.append(below)
    return offsets[token[3] == "\n" :]


class _LineScanner:
    """A recursive-descent pass over TOML that records only lines. `lengths` counts the items of each [[array]]."""

    def __init__(self, text: str) -> None:
        self.tokens: list[tuple[str, int]] = []
        line = 1
        for token in _TOKEN.findall(text + "\n"):
            if not token.startswith("#"):
                self.tokens.append((token, line))
            line += token.count("\n")
        self.tokens.reverse()
        self.lines: dict[KeyPath, int] = {}
        self.lengths: dict[KeyPath, int] = {}

    def skip(self, *wanted: str) -> int:
        """Consume tokens for as long as they are among those wanted, and return how many there were."""
        count = 0
        while self.tokens and self.tokens[-1][0] in wanted:
            self.tokens.pop()
            count += 1
        return count

    def scan(self) -> dict[KeyPath, int]:
        table: KeyPath = ()
        while True:
            self.skip("\n")
            if not self.tokens:
                return self.lines
            line = self.tokens[-1][1]
            if brackets := self.skip("["):
                table = self.key(())
                self.skip("]")
                if brackets == 2:
                    self.lengths[table] = self.lengths.get(table, 0) + 1
                    table = (*table, self.lengths[table] - 1)
                self.lines[table] = line
            else:
                self.pair(table)

    def key(self, path: KeyPath) -> KeyPath:
        """Consume a key, which may be dotted, and return its full path from the table at `path`."""
        while True:
            token, line = self.tokens.pop()
            path = (*path, tomllib.loads(f"k = {token}")["k"] if token[0] in "\"'" else token)
            self.lines.setdefault(path, line)
            if not self.skip("."):
                return path
            if path in self.lengths:
                path = (*path, self.lengths[path] - 1)

    def pair(self, table: KeyPath) -> None:
        path = self.key(table)
        self.skip("=")
        self.value(path)

    def value(self, path: KeyPath) -> None:
        """Consume a value, and record the lines of its items if it is an array or an inline table."""
        token, line = self.tokens.pop()
        self.lines.setdefault(path, line)
        if path[-1] == "equations" and token.startswith(('"""', "'''")):
            self.lines.update(((*path, index), line + offset) for index, offset in enumerate(_row_offsets(token)))
        if token not in ("[", "{"):
            while self.tokens[-1][0] not in (",", "]", "}", "\n"):
                self.tokens.pop()
            return
        index = 0
        self.skip("\n")
        while self.tokens[-1][0] not in ("]", "}"):
            if token == "[":
                self.value((*path, index))
            else:
                self.pair(path)
            index += 1
            self.skip("\n", ",")
        self.tokens.pop()

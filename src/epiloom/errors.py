"""What a user is told about bad input: where it is, why it is bad, and what to try."""

from __future__ import annotations

import difflib
import importlib
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from types import ModuleType


@dataclass(frozen=True)
class Origin:
    """Where something was written: a file (or a flag) and, when known, the line."""

    file: str = ""
    line: int | None = None

    def __str__(self) -> str:
        return f"{self.file}:{self.line}" if self.line else self.file


NOWHERE = Origin()


@dataclass(frozen=True)
class Problem:
    message: str
    origin: Origin = NOWHERE

    def __str__(self) -> str:
        return f"{self.origin}: {self.message}" if self.origin.file else self.message


class InputError(ValueError):
    """Input that cannot be honoured. `problems` holds every fault found, and the text has one on each line."""

    def __init__(self, problems: str | Iterable[Problem], origin: Origin = NOWHERE) -> None:
        found = [Problem(problems, origin)] if isinstance(problems, str) else problems
        self.problems = tuple(dict.fromkeys(found))
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class InputWarning(UserWarning):
    """Input that runs, but may not mean what its author thinks."""


def warn(message: str, origin: Origin = NOWHERE) -> None:
    warnings.warn(str(Problem(message, origin)), InputWarning, stacklevel=2)


def listed(names: Iterable[object], last: str = "and", most: int = 12) -> str:
    """Names for a sentence: "a", "b" and "c"."""
    quoted = [f'"{name}"' for name in names]
    if len(quoted) > most:
        return f"{', '.join(quoted[:most])} {last} {len(quoted) - most} more"
    return f"{', '.join(quoted[:-1])} {last} {quoted[-1]}" if len(quoted) > 1 else "".join(quoted)


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name of which this one looks like a misspelling."""
    folded = {choice.casefold(): choice for choice in known}
    near = difflib.get_close_matches(name.casefold()[:100], folded, n=1)
    return folded[near[0]] if near else None


def hint(name: str, known: Iterable[str], otherwise: str | None = None) -> str:
    """A sentence to end a message with: the nearest known name, or else `otherwise`, or else all of them."""
    choices = list(dict.fromkeys(known))
    if near := nearest(name, choices):
        return f' Did you mean "{near}"?'
    if otherwise:
        return f" {otherwise}"
    return f" Choose from {listed(choices, 'or', most=20)}." if choices else ""


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'{purpose} needs {module}. In a clone of epiloom, install it with: pip install ".[{extra}]"'
        ) from None

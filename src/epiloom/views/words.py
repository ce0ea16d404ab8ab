"""The words of pictures, reports and the explorer, in English or French."""

from __future__ import annotations

import contextlib
import functools
import math
import tomllib
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from epiloom.errors import InputError, hint

LANGUAGES = ("en", "fr")
_language: ContextVar[str] = ContextVar("language", default="en")


@contextlib.contextmanager
def speaking(lang: str) -> Iterator[None]:
    """Use a language, in this thread or task alone."""
    if lang not in LANGUAGES:
        raise InputError(f'There is no language "{lang}".{hint(lang, LANGUAGES)}')
    token = _language.set(lang)
    try:
        yield
    finally:
        _language.reset(token)


def language() -> str:
    return _language.get()


@functools.cache
def french() -> dict[str, str]:
    """Each file of the folder `french` maps English sentences to French ones."""
    files = sorted((Path(__file__).parent / "french").glob("*.toml"))
    return {english: text for file in files for english, text in tomllib.loads(file.read_text("utf-8")).items()}


def translated(text: str) -> str:
    """A text in the current language if it is one of ours, such as an example's title, and else as it is."""
    return french().get(text, text) if language() == "fr" else text


def say(english: str, /, **values: object) -> str:
    """A sentence in the current language, with its {fields} filled. Pass a literal: a test looks for its French."""
    return translated(english).format(**values)


def amount(value: float, digits: int = 3) -> str:
    """A number for a reader: whole from 100 up, and else to a few significant digits."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞" if value > 0 else "-∞"
    text = f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:.{digits}g}"
    return text.replace(",", "\u00a0").replace(".", ",") if language() == "fr" else text

"""The French catalogues, checked against every call of `say` in the source, and the number formats of each language."""

import ast
import string
import tomllib
from pathlib import Path

import pytest

import epiloom
from epiloom.views.words import amount, french, say, using_language

SOURCE = Path(epiloom.__file__).parent


def say_calls():
    for path in sorted(SOURCE.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", getattr(node.func, "attr", "")) == "say":
                yield f"{path.relative_to(SOURCE)}:{node.lineno}", node


def fields(sentence):
    return {(field, spec) for _, field, spec, _ in string.Formatter().parse(sentence) if field is not None}


def test_every_sentence_has_its_french_with_the_same_fields():
    problems, count = [], 0
    for place, call in say_calls():
        count += 1
        english = getattr(call.args[0], "value", None)
        if not isinstance(english, str):
            problems.append(f"{place}: say takes a literal")
        elif english not in french():
            problems.append(f"{place}: no French for {english!r}")
        elif fields(english) != fields(french()[english]):
            problems.append(f"{place}: the French has other fields")
        elif None not in (given := {word.arg for word in call.keywords}) and dict(fields(english)).keys() - given:
            problems.append(f"{place}: a field is not given")
    assert count > 50
    assert not problems, "\n".join(problems)


def test_no_sentence_has_two_translations():
    files = sorted((SOURCE / "views" / "french").glob("*.toml"))
    pairs = [(file.name, *pair) for file in files for pair in tomllib.loads(file.read_text("utf-8")).items()]
    assert [(name, english) for name, english, text in pairs if text != french()[english]] == []


def test_numbers_and_sentences_follow_the_language():
    assert (amount(1234567.8), amount(0.12345), say("Day")) == ("1,234,568", "0.123", "Day")
    with using_language("fr"):
        assert (amount(1234567.8), amount(0.12345), say("Day")) == ("1\u00a0234\u00a0568", "0,123", "Jour")
    with pytest.raises(epiloom.InputError, match='no language "de"'), using_language("de"):
        pass

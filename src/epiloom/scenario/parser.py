"""Text to an expression tree. The grammar is arithmetic alone, so no text can reach Python."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection

from epiloom.errors import InputError, hint
from epiloom.scenario.expressions import MAX_DEPTH, Expr, call, fold, name, number, tagged

MAX_LENGTH = 10_000

_FUNCTIONS = dict.fromkeys(("exp", "log", "sqrt", "sin", "cos", "abs", "floor"), 1) | {"where": 3}
_FOLDS = ("min", "max")
_TAGS = ("total", "cumulative")
KEYWORDS = frozenset({"and", "or", "not", "pi"})

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_BINDING = {"or": 1, "and": 2, **dict.fromkeys(_COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "**": 8}
_NOT, _SIGN = 3, 7
_SPELLINGS = {"^": "**", "×": "*", "−": "-", "≤": "<=", "≥": ">=", "≠": "!="}
_NUMBER = r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|\w+|\*\*|[<>=!]=|\S")
_DECIMAL_COMMA = re.compile(r"(?<![\w.])([0-9]+),([0-9]+)(?![\d.])")
THOUSANDS = r"[1-9]\d{0,2}(,\d{3})+"
_ADVICE = {
    "=": ' To compare, write "==".',
    "%": " Write a share as a fraction, such as 0.05.",
    ",": " Write numbers with a point, and with no decimal comma or comma between thousands.",
}


def is_name(text: str) -> bool:
    return bool(re.fullmatch(r"[^\W\d]\w*", text)) and text not in KEYWORDS


def parse(text: str, measures: Collection[str] = ()) -> Expr:
    """Read an expression. `measures` names more functions of one argument, which the caller gives a meaning."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"it is longer than the limit of {MAX_LENGTH:,} characters.")
    try:
        return _Parser(text, measures).whole()
    except InputError as error:
        if not (comma := _DECIMAL_COMMA.search(text)):
            raise
        try:
            _Parser(_DECIMAL_COMMA.sub(r"\1.\2", text), measures).whole()
        except InputError:  # so the comma parts two arguments
            raise error from None
        raise InputError(comma_fault(comma[0])) from None


def comma_fault(written: str) -> str:
    """What to say of a number that holds commas."""
    plain, pointed = written.replace(",", ""), written.replace(",", ".")
    if written.count(",") > 1:
        return f'"{written}" has commas. Write {plain}.'
    advice = f" If the comma marks thousands, write {plain}." if re.fullmatch(THOUSANDS, written) else ""
    return f'"{written}" has a decimal comma. Write {pointed}, with a point.{advice}'


class _Parser:
    def __init__(self, text: str, measures: Collection[str]) -> None:
        self.tokens = [_SPELLINGS.get(token, token) for token in _TOKEN.findall(unicodedata.normalize("NFC", text))]
        self.tokens.reverse()
        self.measures = measures
        self.nesting = 0

    def peek(self) -> str:
        return self.tokens[-1] if self.tokens else ""

    def take(self, token: str) -> bool:
        if self.peek() != token:
            return False
        self.tokens.pop()
        return True

    def unexpected(self, wanted: str) -> InputError:
        token = self.peek()
        if not token:
            return InputError(f"it ends where {wanted} should follow.")
        advice = _ADVICE.get(token, "")
        if wanted == "an operator" and (token == "(" or token[0].isalnum()):
            advice = ' To multiply, write "*".'
        return InputError(f'it has "{token}" where {wanted} should be.{advice}')

    def whole(self) -> Expr:
        expr = self.expression(0)
        if self.tokens:
            raise self.unexpected("an operator")
        return expr

    def expression(self, floor: int) -> Expr:
        self.nesting += 1
        self.bound(self.nesting)
        left = self.operand()
        compared: Expr | None = None
        while _BINDING.get(op := self.peek(), 0) > floor:
            self.tokens.pop()
            right = self.expression(_SIGN - 1 if op == "**" else _BINDING[op])
            if op in _COMPARISONS and compared:  # a < b < c
                left = call("and", left, call(op, compared, right))
            else:
                left = call(op, left, right)
            compared = right if op in _COMPARISONS else None
            self.bound(left.depth)
        self.nesting -= 1
        return left

    def bound(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise InputError(f"it is deeper than the limit of {MAX_DEPTH} operations inside one another.")

    def operand(self) -> Expr:
        if self.take("not"):
            return call("not", self.expression(_NOT))
        if self.take("-"):
            return call("negative", self.expression(_SIGN))
        if self.take("+"):
            return self.expression(_SIGN)
        if self.take("("):
            inner = self.expression(0)
            self.close()
            return inner
        if self.take("pi"):
            return number(math.pi)
        if re.fullmatch(_NUMBER, self.peek()):
            return number(float(self.tokens.pop()))
        if not is_name(self.peek()):
            raise self.unexpected("a number or a name")
        word = self.tokens.pop()
        return self.function(word) if self.take("(") else name(word)

    def close(self) -> None:
        if not self.take(")"):
            raise self.unexpected('")"')

    def function(self, word: str) -> Expr:
        known = [*_FUNCTIONS, *_FOLDS, *_TAGS, *self.measures]
        if word not in known:
            raise InputError(f'"{word}" is not a function.{hint("log" if word == "ln" else word, known)}')
        args = [self.expression(0)]
        while self.take(","):
            args.append(self.expression(0))
        self.close()
        if word in _FOLDS:
            if len(args) < 2:
                raise InputError(f"{word} takes two values or more.")
            return fold(word, args)
        wanted = _FUNCTIONS.get(word, 1)
        if len(args) != wanted:
            raise InputError(f"{word} takes {wanted} value{'s' * (wanted > 1)}, not {len(args)}.")
        if word not in _TAGS:
            return call(word, *args)
        if args[0].op != "name":
            raise InputError(f"{word} takes one name. For a sum, write {word}(A) + {word}(B).")
        return name(tagged(word, args[0].value))

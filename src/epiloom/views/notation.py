"""Printing expression trees in mathematical notation: as plain text, as short labels, and as MathML."""

from __future__ import annotations

import html
import math
import unicodedata
from typing import Any

from epiloom.scenario.expressions import Expr, number, spelled, untagged
from epiloom.scenario.parser import parse

_GREEK = {
    unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda"): letter
    for letter in "αβγδεζηθικλμνξρστυφχψω"
}
_COMPARISONS = {"<": "<", "<=": "≤", ">": ">", ">=": "≥", "==": "=", "!=": "≠"}
SUM, PRODUCT, _ATOM = 5, 6, 9
_PRECEDENCE = {"or": 1, "and": 2, "not": 3, "+": SUM, "-": SUM, "negative": SUM, "*": PRODUCT, "/": PRODUCT, "**": 8}
_PRECEDENCE |= dict.fromkeys(_COMPARISONS, 4)


def read(written: Any) -> Expr:
    """Return the expression for a value of a resolved scenario, which is a number or a text."""
    return parse(written) if isinstance(written, str) else number(written)


def factors(expr: Expr) -> tuple[list[Expr], list[Expr]]:
    """Split a product or a quotient into the factors of its numerator and those of its denominator."""
    if expr.op not in ("*", "/"):
        return [expr], []
    above, below = factors(expr.args[0])
    if expr.op == "/":
        return above, [*below, expr.args[1]]
    more_above, more_below = factors(expr.args[1])
    return above + more_above, below + more_below


class TextPrinter:
    """Prints an expression as text that the scenario language can read back. Subclasses override its pieces."""

    times, minus = " * ", "-"

    def __call__(self, expr: Expr, floor: int = 0) -> str:
        """Print an expression, in brackets if the precedence of its operator is below `floor`."""
        text = self._unbracketed(expr)
        return self.brackets(text) if _PRECEDENCE.get(expr.op, _ATOM) < floor else text

    def _unbracketed(self, expr: Expr) -> str:
        """Print a node by its kind, with brackets around those of its operands that need them."""
        op, args = expr.op, expr.args
        if op == "name":
            tag, plain = untagged(expr.value)
            return self.function(tag, [self.name(plain)]) if tag else self.name(plain)
        if not args:
            return self.name("pi") if expr.value == math.pi else self.number(f"{expr.value:.10g}")
        if op in ("*", "/"):
            return self.product(*factors(expr))
        if op == "**":
            return self.power(args[0], args[1])
        if op in ("negative", "not"):
            return self.prefix(self.minus if op == "negative" else "not ", self(args[0], _PRECEDENCE[op] + 1))
        if op in _PRECEDENCE:
            left = self(args[0], _PRECEDENCE[op] + (op in _COMPARISONS))  # a < b < c would read as a chain
            return left + self.operator(op) + self(args[1], _PRECEDENCE[op] + 1)
        return self.function(op, [self(arg) for arg in args])

    def name(self, text: str) -> str:
        return spelled(text)

    def number(self, text: str) -> str:
        return text

    def words(self, text: str) -> str:
        return text

    def operator(self, op: str) -> str:
        return f" {op} "

    def prefix(self, sign: str, text: str) -> str:
        return sign + text

    def brackets(self, text: str) -> str:
        return f"({text})"

    def function(self, word: str, args: list[str]) -> str:
        return f"{word}({', '.join(args)})"

    def power(self, base: Expr, exponent: Expr) -> str:
        return f"{self(base, _ATOM)}^{self(exponent, _ATOM)}"

    def multiplied(self, parts: list[Expr]) -> str:
        text = self(parts[0], PRODUCT)
        for part in parts[1:]:
            text += self.between(part) + self(part, PRODUCT)
        return text

    def between(self, following: Expr) -> str:
        return self.times

    def product(self, above: list[Expr], below: list[Expr]) -> str:
        return " / ".join([self.multiplied(above), *(self(part, PRODUCT + 1) for part in below)])

    def derivative(self, state: str, by: str, sign: str) -> str:
        return f"{sign}{state}/{sign}{by}"


class LabelPrinter(TextPrinter):
    """Prints an expression as a short label, with Greek letters and mathematical signs."""

    times, minus = "·", "−"

    def name(self, text: str) -> str:
        head, bar, tail = text.partition("_")
        return (_GREEK | {"pi": "π"}).get(head, head) + bar + tail

    def operator(self, op: str) -> str:
        return f" {(_COMPARISONS | {'-': '−'}).get(op, op)} "


class MathMLPrinter(LabelPrinter):
    """Prints an expression as presentation MathML, which browsers lay out with no script and no font to fetch."""

    def name(self, text: str) -> str:
        head, _, tail = (html.escape(part) for part in super().name(text).partition("_"))
        if head and tail:
            return f"<msub><mi>{head}</mi><mtext>{tail}</mtext></msub>"
        return f"<mi>{html.escape(super().name(text))}</mi>"

    def number(self, text: str) -> str:
        return f"<mn>{text}</mn>"

    def words(self, text: str) -> str:
        return f"<mtext>{html.escape(text).replace(' ', '&#160;')}</mtext>"

    def operator(self, op: str) -> str:
        return f"<mo>{html.escape(super().operator(op).strip())}</mo>"

    def prefix(self, sign: str, text: str) -> str:
        return f"<mrow>{self.operator(sign) if sign == self.minus else self.words(sign)}{text}</mrow>"

    def brackets(self, text: str) -> str:
        return f"<mrow><mo>(</mo>{text}<mo>)</mo></mrow>"

    def function(self, word: str, args: list[str]) -> str:
        return (
            f"<msqrt>{args[0]}</msqrt>"
            if word == "sqrt"
            else f"<mi>{word}</mi>{self.brackets('<mo>,</mo>'.join(args))}"
        )

    def power(self, base: Expr, exponent: Expr) -> str:
        return f"<msup><mrow>{self(base, _ATOM)}</mrow><mrow>{self(exponent)}</mrow></msup>"

    def between(self, following: Expr) -> str:
        while following.op == "**":
            following = following.args[0]
        return "<mo>×</mo>" if following.op == "number" else '<mspace width="0.2em"></mspace>'

    def product(self, above: list[Expr], below: list[Expr]) -> str:
        if not below:
            return self.multiplied(above)
        top, bottom = (self(parts[0]) if len(parts) == 1 else self.multiplied(parts) for parts in (above, below))
        return f"<mfrac><mrow>{top}</mrow><mrow>{bottom}</mrow></mfrac>"

    def derivative(self, state: str, by: str, sign: str) -> str:
        mark = f'<mi mathvariant="normal">{sign}</mi>'
        return f"<mfrac><mrow>{mark}{self.name(state)}</mrow><mrow>{mark}{self.name(by)}</mrow></mfrac>"

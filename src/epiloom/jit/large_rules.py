"""The rates of a model of any size, as `Rules`: compiled line by line if they are few, and else interpreted.

The time to compile one function grows faster than its length, to minutes for a thousand compartments. An interpreter is
ready in a second. Each of its instructions does one line for every lane, so it gives the same bits, a little slower.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from epiloom.jit.lowering import IMPORTS, Program, lower
from epiloom.jit.rules import Rules, compile_rules, compile_source
from epiloom.jit.source import LANES, indented
from epiloom.scenario.expressions import Expr, number

# The rows and lines that take about three seconds to compile.
MOST_COMPILED = 800
# Numba freezes an array into machine code only if it is under a megabyte.
_IN_A_PART = 40_000
_VARIABLE = re.compile(r"\b[icv]\d+\b")
_OPERANDS = ("a", "b", "c")


def rules_of(exprs: Sequence[Expr], varying: Collection[str]) -> Rules:
    """Rules whose results are `exprs`, as `compile_rules` gives them."""
    program = lower(exprs, varying)
    if sum(map(len, (program.inputs, program.constants, program.lines, program.results))) <= MOST_COMPILED:
        return compile_rules(exprs, varying)
    forms, code, spare = _instructions(program)
    # Values on the way are kept in further rows of constants.
    return Rules(compile_source(_interpreter(forms, code)), replace(program, constants=program.constants + spare))


def _instructions(program: Program) -> tuple[list[str], np.ndarray, tuple[Expr, ...]]:
    """The distinct forms of the lines; for each line its form, its target and its operands; and the spare rows."""
    rows = {f"i{index}": index for index in range(len(program.inputs))}
    rows |= {f"c{index}": len(program.inputs) + index for index in range(len(program.constants))}
    first_spare, lines = len(rows), [tuple(line.split(" = ")) for line in program.lines]
    # Until the spare rows are counted, result k has the row -1 - k. A line whose value is a result is written there.
    results = {variable: -1 - index for index, variable in enumerate(program.results) if variable.startswith("v")}
    for index, variable in enumerate(program.results):
        if results.get(variable) != -1 - index:
            lines.append((f"result {index}", variable))
            results[f"result {index}"] = -1 - index
    last_read = {variable: index for index, (_, text) in enumerate(lines) for variable in _VARIABLE.findall(text)}
    forms: dict[str, int] = {}
    code, free, spare = np.zeros((len(lines), 2 + len(_OPERANDS)), np.int64), list[int](), 0
    for index, (target, text) in enumerate(lines):
        if target not in results and not free:
            free, spare = [first_spare + spare], spare + 1
        rows[target] = results[target] if target in results else free.pop()
        read = list(dict.fromkeys(_VARIABLE.findall(text)))
        form = _VARIABLE.sub(lambda found, read=read: f"table[{_OPERANDS[read.index(found[0])]} + lane]", text)  # type: ignore[misc]
        code[index, : 2 + len(read)] = forms.setdefault(form, len(forms)), rows[target], *map(rows.__getitem__, read)
        free += [rows[variable] for variable in read if last_read[variable] == index and rows[variable] >= first_spare]
    code[:, 1:] = LANES * np.where(code[:, 1:] < 0, first_spare + spare - 1 - code[:, 1:], code[:, 1:])
    return list(forms), code.astype("<i4"), (number(0),) * spare


def _interpreter(forms: list[str], code: np.ndarray) -> str:
    """The source of `rules(table, lanes)`, with the instructions in it as data."""
    parts = [code[first : first + _IN_A_PART].tobytes().hex() for first in range(0, len(code), _IN_A_PART)]
    body = [f"{name} = code[line, {column}]" for column, name in enumerate(("form", "target", *_OPERANDS))]
    for index, form in enumerate(forms):
        body += [f"{'elif' if index else 'if'} form == {index}:", "    for lane in range(lanes):"]
        body.append(f"        table[target + lane] = {form}")
    lines = [IMPORTS, "from epiloom.jit.calls import inner"]
    for index, part in enumerate(parts):
        lines.append(f"CODE{index} = np.frombuffer(bytes.fromhex({part!r}), '<i4').reshape(-1, {code.shape[1]})")
    lines += ["@inner", "def follow(code, table, lanes):", "    for line in range(len(code)):"]
    lines += [*indented(indented(body)), "def rules(table, lanes):"]
    lines += indented(f"follow(CODE{index}, table, min(lanes, {LANES}))" for index in range(len(parts)))
    return "\n".join([*lines, ""])

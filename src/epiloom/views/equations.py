"""A model written out for a reader: as differential equations if it has only rates, else as a list of transitions."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from epiloom.scenario.expressions import name
from epiloom.views.arrows import Arrow, arrows_of, as_list, states_of
from epiloom.views.notation import MathMLPrinter, TextPrinter, factors
from epiloom.views.words import say

Row = tuple[str, str, str]
_COMPARTMENTAL = ("mixed", "regions", "map")


def equations_text(resolved: Mapping[str, Any]) -> str:
    """Return the model of a resolved scenario as plain text, with a line for each state or transition."""
    rows = _rows(resolved, TextPrinter())
    width = max((len(row[0]) for row in rows), default=0)
    return "\n".join(f"{left:>{width}}{sign}{right}" for left, sign, right in rows)


def equations_mathml(resolved: Mapping[str, Any]) -> str:
    """Return the same lines as `equations_text`, as a table in MathML."""
    cells = ("".join(f"<mtd><mrow>{cell}</mrow></mtd>" for cell in row) for row in _rows(resolved, MathMLPrinter()))
    return f'<math><mtable displaystyle="true">{"".join(f"<mtr>{row}</mtr>" for row in cells)}</mtable></math>'


def meaning(resolved: Mapping[str, Any]) -> str:
    """Return a sentence that says whom the name of a state counts, in a rate, in this scenario's world."""
    world = resolved["world"]
    sentence = {
        "mixed": say("In a rate, a state stands for everyone in it, and N for all the living."),
        "regions": say("In a rate, a state stands for those in the person's region, and N for all the living there."),
        "map": say("In a rate, a state stands for its density at the person's place, and N for that of the living."),
        "agents": say("In a rate, a state stands for how many others within reach are in it."),
    }.get(world["kind"], say("In a rate, a state stands for how many of the person's neighbours are in it."))
    if "ages" in world:
        sentence += " " + say("Each age group is weighted by its contacts with the person's own.")
    return sentence


def _rows(resolved: Mapping[str, Any], write: TextPrinter) -> list[Row]:
    """Return the left side, the sign and the right side of each line, in the notation of `write`."""
    flows, states = arrows_of(resolved), states_of(resolved)
    if resolved["world"]["kind"] in _COMPARTMENTAL and all(flow.rate and not flow.after for flow in flows):
        return [_equation(state, flows, resolved, write) for state in states]

    def end(state: str | None) -> str:
        return write.name(state) if state else write.words("∅")

    arrow, gap = write.operator("→"), write.words("  ")
    return [(end(flow.source) + arrow + end(flow.target), gap, _describe(flow, write)) for flow in flows]


def _flux(flow: Arrow, states: Collection[str], write: TextPrinter) -> str:
    """Write a transition's flow in people a day, with the parameters before the counts, as in β S I / N."""
    assert flow.rate is not None
    above, below = factors(flow.rate)
    above = [flow.share, *above] if flow.share else above
    counts = [part for part in above if not part.names.isdisjoint(states)]
    above = [part for part in above if part not in counts] + [name(state) for state in as_list(flow.source)] + counts
    return write.product([part for part in above if part.value != 1] or above[:1], below)


def _equation(state: str, flows: list[Arrow], resolved: Mapping[str, Any], write: TextPrinter) -> Row:
    """Write the differential equation of one state: its inflows, less its outflows, plus its movement."""
    world, states = resolved["world"], states_of(resolved)
    gains = [("+", _flux(flow, states, write)) for flow in flows if flow.target == state != flow.source]
    losses = [("-", _flux(flow, states, write)) for flow in flows if flow.source == state != flow.target]
    moves = state not in (*as_list(resolved["model"].get("dead")), *as_list(world.get("still")))
    terms = gains + losses + [("+", term) for term in _movement(state, world, write) if moves]
    sign, text = terms[0] if terms else ("+", write.number("0"))
    text = write.prefix(write.minus, text) if sign == "-" else text
    text += "".join(write.operator(sign) + term for sign, term in terms[1:])
    left = write.derivative(state, "t", "∂" if world["kind"] == "map" or world.get("ageing") else "d")
    if world.get("ageing"):
        left += write.operator("+") + write.derivative(state, "a", "∂")
    return left, write.operator("="), text


def _movement(state: str, world: Mapping[str, Any], write: TextPrinter) -> list[str]:
    """Write the diffusion and travel terms of one state's equation, if the world has any."""
    terms = []
    if world.get("diffusion"):
        inside = write.name("D") + write.words(" ∇") + write.name(state)
        if world.get("movement") == "exchange":
            movers = "N_moving" if world.get("still") else "N"
            share = write.brackets(write.product([name(state)], [name(movers)]))
            inside = write.name("D") + write.words(" ") + write.name(movers) + write.words(" ∇") + share
        terms.append(write.words("∇·") + write.brackets(inside))
    return terms + [write.words(say("travel"))] * any(world.get(key) for key in ("travel", "flows", "links"))


def _describe(flow: Arrow, write: TextPrinter) -> str:
    """Describe one transition in words: its delay, rate, chance, dwell time and branching share."""

    def phrase(sentence: str, *values: str) -> str:
        """A sentence whose "|" marks are replaced by formulas."""
        pieces = [write.words(piece) if piece else "" for piece in sentence.split("|")]
        return "".join(piece + value for piece, value in zip(pieces, [*values, ""], strict=True))

    parts = []
    if flow.after:
        parts.append(phrase(say("after {days} days", days="|"), write(flow.after)))
    if flow.rate and flow.source:
        parts.append(phrase(say("at the rate {rate} a day", rate="|"), write(flow.rate)))
    elif flow.rate:
        parts.append(phrase(say("{people} people a day", people="|"), write(flow.rate)))
    if flow.chance:
        parts.append(phrase(say("with the chance {chance} a day", chance="|"), write(flow.chance)))
    if flow.law:
        sentence = say("after a {law} stay of {mean} ± {sd} days", law=flow.law[0], mean="|", sd="|")
        parts.append(phrase(sentence, write(flow.law[1]), write(flow.law[2])))
    if flow.share:
        parts.append(phrase(say("for the share {share}", share="|"), write(flow.share)))
    return write.words(", ").join(parts)

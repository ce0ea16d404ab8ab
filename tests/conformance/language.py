"""The rows of the conformance table for equations, strata, species, ages and parameters that vary."""

from math import exp, tanh

from conformance.pairs import PEOPLE as P
from conformance.pairs import WORLDS
from conformance.rows import Feature, days_in_force, go, having, law, model, only
from scipy import stats

DECAY = [go("A", "B", rate="k", name="gone")]
DOSES = {"dose": {"levels": ["none", "one"]}}
FRAILTY = {"frailty": {"levels": ["fit", "frail"], "shares": [0.75, 0.25]}}
# Half the people are under 20.
AGES = {kind: {"ages": [0, 20], "pyramid": [1, 1]} for kind in WORLDS}
CONTACTS = {"*": {"contacts": [[3, 1], [1, 0.5]], "normalise": False}} | AGES
PLACES, COUNTED = ("regions", "cities"), ("mixed", "regions", "map")
STILL = {kind: {"travel": 0} for kind in PLACES}


def chance_ratio(result, exposure):
    """B over what it should be for this integral of k, which chance has decided."""
    return result["B"].values[0, -1] / (P * (1 - exp(-exposure)))


LANGUAGE = {
    "equations": Feature(
        "`equations`",
        model(None, 4, k=0.5) | {"model": {"equations": "A' = -k * A\nB' = k * A - k * B\nC' = k * B"}},
        {("A", 2): P * exp(-1), ("C", 4): P * (1 - 3 * exp(-2))},
    ),
    "flow": Feature(
        "`flow`, as a rate or until nobody is left",
        model([go("A", "B", flow=20_000), go("B", "C", flow="k * B")], 6, k=0.1),
        {("A", 3): 30_000, ("A", 6): 0, ("B", 4): 200_000 * (1 - exp(-0.4))},
    ),
    "every state": Feature(
        '`from = "*"`, and the small functions',
        model([go("*", "C", rate="k")], 3, {"B": "50%"}, k="tanh(0.1) * (17 % 5) * ceil(0.2) * log10(10 * round(0.6))"),
        {("C", 3): P * (1 - exp(-6 * tanh(0.1))), ("B", 3): P / 2 * exp(-6 * tanh(0.1))},
    ),
    "here": Feature(
        "`here`",
        model([go("A", "B", rate="k * here(A) / here(N)")], 4, k=0.3),
        {("A", 4): P / (1 + 1.2)},
    ),
    "levels": Feature(
        "Strata: parameters, seeding and outputs by level",
        having(
            model(DECAY, 4, {"C": "20%"}, k={"fit": 0.05, "frail": 0.3}, outputs={"weak": "B[frail]", "load": "k * A"}),
            strata=FRAILTY,
        ),
        {
            ("weak", 4): 0.2 * P * (1 - exp(-1.2)),
            ("B", 4): 0.6 * P * (1 - exp(-0.2)) + 0.2 * P * (1 - exp(-1.2)),
            ("load", 4): 0.03 * P * exp(-0.2) + 0.06 * P * exp(-1.2),
        },
    ),
    "strains": Feature(
        "Strata that only some states carry, and counts by level",
        having(
            model(
                [go("A", "B", rate="k * C[strain] / N")],
                4,
                {"C[x1]": "10%", "C[x2]": "40%"},
                k={"x1": 0.05, "x2": 0.075},
                outputs={"second": "B[x2]"},
            ),
            strata={"strain": {"levels": ["x1", "x2"], "states": ["B", "C"]}},
        ),
        {("B", 4): P / 2 * (1 - exp(-0.14)), ("second", 4): 3 / 7 * P * (1 - exp(-0.14))},
    ),
    "kept stay": Feature(
        "A change of level keeps the stay",
        having(
            model(
                [go("A", "B", after=4), go("A[none]", "A[one]", rate=0.1)],
                4,
                rules=[{"start": 2, "lasts": 1, "move": go("A[none]", "A[one]", people="50%")}],
                outputs={"dosed": "B[one]"},
            ),
            strata=DOSES,
        ),
        {("A", 3): P, ("B", 4): P, ("dosed", 4): P * (1 - exp(-0.4) / 2)},
    ),
    "kept random stay": Feature(
        "A change of level keeps a random stay",
        having(model([go("A", "B", duration=law("gamma", 3, 1.5)), go("A[none]", "A[one]", after=1)], 4), strata=DOSES),
        {("A", 4): P * stats.gamma(4, scale=0.75).sf(4)},
    ),
    "species": Feature(
        "`species`",
        having(
            model([go("A", "B", rate="0.1 * C / N"), {"from": "C", "rate": 0.25}], 4, {"C": 2 * P}),
            species={"mosquitoes": ["C"]},
        ),
        {("C", 4): 2 * P * exp(-1), ("A", 4): P * exp(-0.8 * (1 - exp(-1)))},
        refused=only(*COUNTED, word="species"),
    ),
    "ages": Feature(
        "`ages` and `pyramid`: parameters, seeding and moves by age",
        model(
            DECAY,
            4,
            {"C": {"people": "20%", "ages": [0]}},
            [{"lasts": 1, "move": go("A", "C", people="50%", ages="20+")}],
            k=[0.05, 0.3],
        ),
        {
            ("B", 4): 0.4 * P * (1 - exp(-0.2)) + 0.25 * P * (1 - exp(-1.2)),
            lambda r: r["A_by_age"].values[0, -1, 1] / P: 0.25 * exp(-1.2),
        },
        AGES,
    ),
    "own": Feature(
        "`own`",
        model([go("A", "B", rate="k * own(C) / own(N)")], 4, {"C": {"people": "50%", "ages": [0]}}, k=0.4),
        {("B", 4): P / 4 * (1 - exp(-0.8))},
        AGES,
    ),
    "contacts": Feature(
        "`contacts` between age groups",
        model([go("A", "B", rate="k * C / N")], 4, {"C": {"people": "50%", "ages": [0]}}, k=0.1),
        {("B", 4): P / 4 * (1 - exp(-0.6)) + P / 2 * (1 - exp(-0.2))},
        CONTACTS,
        only(*COUNTED, word="contacts"),
    ),
    "series": Feature(
        "A series, by steps and with a period",
        model(DECAY, 7, k={"days": [0, 1.5], "values": [0, 0.2], "period": 3}),
        {("A", 1): P, ("A", 7): P * exp(-0.6)},
    ),
    "linear series": Feature(
        "A series with straight lines",
        model(DECAY, 6, k={"days": [1, 3, 4], "values": [0, 0.4, 0], "between": "linear"}),
        {("A", 1): P, ("A", 3): P * exp(-0.4), ("A", 6): P * exp(-0.6)},
    ),
    "by place": Feature(
        "A parameter by region or city",
        model(DECAY, 4, k={"b": 0.05, "a": 0.3}),
        {("A", 4): P * (0.36 * exp(-1.2) + 0.64 * exp(-0.2))},
        STILL,
        only(*PLACES, word="no places"),
    ),
    "drawn": Feature(
        "A parameter that is drawn",
        model(DECAY, 4, k={"dist": "uniform", "low": 0.3, "high": 0.9}),
        {lambda r: 0.5 * chance_ratio(r, 4 * r["k"].item()): 0.5},
    ),
    "walk": Feature(
        "A parameter that walks at random",
        model(DECAY, 6, k={"start": 0.4, "walk": 0.5}),
        {lambda r: 0.5 * chance_ratio(r, r["k"].values[0, :-1].sum()): 0.5},
    ),
    "again": Feature(
        "An intervention that comes again (`every`)",
        model(
            DECAY, 12, rules=[{"name": "open", "start": 1, "lasts": 2, "every": 4, "end": 10, "set": {"k": 0.2}}], k=0
        ),
        {("A", 12): P * exp(-1), days_in_force("open"): 5},
    ),
    "at": Feature(
        "An intervention in some places (`at`)",
        model(DECAY, 3, rules=[{"at": "a", "set": {"k": 0.2}}, {"at": "b", "move": go("A", "C", people=5000)}], k=0),
        {("B", 3): 0.36 * P * (1 - exp(-0.6)), ("C", 3): 15_000},
        STILL,
        only(*PLACES, word="no regions or cities"),
    ),
    "share": Feature(
        "`move` of a share",
        model(DECAY, 3, rules=[{"move": go("A", "C", people="10%")}], k=0),
        {("A", 3): P * 0.9**3},
    ),
}

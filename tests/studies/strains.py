"""Two strains, with strata and written out by hand, for the studies and the fits of the same model in both forms."""

from scenarios import scenario, sir

TOWN = {"kind": "mixed", "population": 20_000}
TOWNS = {"kind": "regions", "names": ["Paris", "St. Malo"], "population": [15_000, 5000], "travel": 0.01}


def strains(world=TOWN, days=40, parameters=None, **more):
    found = sir({"wild": 0.4, "alpha": 0.6}, 0.2, 0, world, days, parameters, **more)
    found["model"]["transitions"][0]["rate"] = "beta * I[strain] / N"
    found["model"]["strata"] = {"strain": {"levels": ["wild", "alpha"], "states": ["I"]}}
    return found | {"initial": {"I[wild]": 40, "I[alpha]": 10}}


def by_hand(wild=0.4, alpha=0.6, days=40):
    transitions = [{"from": "S", "to": key, "rate": f"b{key} * {key} / N", "name": f"to{key}"} for key in "WA"]
    transitions += [{"from": key, "to": "R", "rate": 0.2} for key in "WA"]
    return scenario("SWAR", transitions, TOWN, days, {"W": 40, "A": 10}, {"bW": wild, "bA": alpha})

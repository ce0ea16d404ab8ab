"""A title or a name stays text wherever it goes."""

import csv
import linecache
import sys
from pathlib import Path

import tomli_w

import epiloom

TITLE = '<script>alert("t")</script> $\\nonsense$ {0} %s'
STATE, FLOW, RULE, PLACE = "<img src=x> $\\R$", "=cas/jour", '@"rule" $_$', "=A1 <b>$^$"


def test_names_in_every_file_of_a_run(cli):
    scenario = {
        "title": TITLE,
        "description": TITLE,
        "model": {
            "states": ["S", "Infectés", STATE],
            "transitions": [
                {"from": "S", "to": "Infectés", "rate": "lambda * Infectés / N", "name": FLOW},
                {"from": "Infectés", "to": STATE, "rate": 0.1},
            ],
        },
        "parameters": {"lambda": 0.5},
        "initial": {"Infectés": {"people": 5, "at": PLACE}},
        "world": {"kind": "regions", "names": [PLACE, "b"], "population": [100, 200], "travel": 0.1},
        "interventions": [{"name": RULE, "start": 2, "scale": {"lambda": 0.5}}],
        "run": {"days": 5},
    }
    Path("a.toml").write_text(tomli_w.dumps(scenario), "utf-8")
    status, _, err = cli("run", "a.toml", "--out", "out")
    assert (status, err) == (0, "")
    page = Path("out/report.html").read_text("utf-8")
    assert "&lt;script&gt;alert" in page
    assert not any(markup in page for markup in ("<script>alert", "<img src=x>", "<b>$"))
    tables = [path.read_text("utf-8-sig").splitlines() for path in Path("out").glob("*.csv")]
    cells = {cell for table in tables for row in csv.reader(table) for cell in row}
    assert {f"'{FLOW}", f"'{RULE}", f"'{PLACE}", STATE} <= cells
    assert not any(cell.startswith(("=", "@")) for cell in cells)
    result = epiloom.load("out/result.nc")
    assert {STATE, FLOW, RULE} <= set(result)
    assert (result.attrs["title"], result["place"][0]) == (TITLE, PLACE)

    sources = ["".join(linecache.getlines(name)) for name in sys.modules if name.startswith("epiloom_generated")]
    assert sources
    assert not any(word in source for source in sources for word in ("Infect", "<img", "cas/jour"))

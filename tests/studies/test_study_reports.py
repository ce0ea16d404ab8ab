"""The folder that each study writes, checked against the files, the French words and the escaping expected in it."""

import pytest

import epiloom


@pytest.mark.parametrize(
    ("command", "files", "words"),
    [
        (
            "sweep sir --vary beta=0.2:0.5:4 --vary gamma=0.05,0.1,0.2 --set run.days=40",
            {"sweep.csv", "curves.png", "heat-map.png", "measures.png", "animation.gif"},
            "Balayage",
        ),
        ("compare lockdown", {"compare.csv", "curves.png", "differences.png"}, "Cas évités"),
        (
            "sensitivity sir --vary beta=0.2:0.5 --vary gamma=0.05:0.2:log --samples 16 --measure peak(I)",
            {"sensitivity.csv", "indices.png", "scatter.png"},
            "Indices de Sobol",
        ),
        (
            "optimise lockdown --vary cut=0.5:1 --minimise cut --keep peak(I)<1e5 --budget 20 --set run.days=60",
            {"optimise.csv", "best.png", "search.png"},
            "Le meilleur",
        ),
    ],
)
def test_a_study_writes_a_table_pictures_and_a_report(cli, tmp_path, command, files, words):
    status, out, err = cli(*command.split(), "--out", "found", "--lang", "fr", "--set", "title=<b>$x$</b>")
    assert (status, err) == (0, "")
    written = {path.name for path in (tmp_path / "found").glob("[!.]*")}
    assert written == files | {"result.nc", "report.html", "diagram.png"}
    page = (tmp_path / "found" / "report.html").read_text("utf-8")
    assert words in page
    assert "<b>$x$" not in page
    assert "report.html" in out
    assert epiloom.load(tmp_path / "found" / "result.nc").attrs["study"] == command.split()[0]


def test_a_sweep_with_rows_alone_can_be_plotted():
    result = epiloom.sweep("sir", {"beta": [0.2, 0.4], "run.solver": ["auto", "rk4"]})
    line = epiloom.plot(result, "measures").figure.axes[0].lines[0]
    assert line.get_ydata().tolist() == result["I"].max("day")[:, 0, 0].values.tolist()

"""The [fit] table that the explorer proposes for a file of counts."""

import datetime as dt

import pytest

from epiloom.explorer.counts import with_counts
from epiloom.explorer.drafts import Draft


@pytest.mark.parametrize(
    ("text", "start", "days", "column"),
    [
        ("month,cases\n2023-01,9\n2023-02,5\n2023-04,7\n", dt.date(2022, 12, 31), 120, "cases"),
        ("name,date\nA,2024-01-02\nB,2024-01-20\nC,2024-01-02\n", dt.date(2024, 1, 1), 19, "count"),
    ],
)
def test_the_run_covers_the_whole_period_of_every_row(tmp_path, text, start, days, column):
    (path := tmp_path / "mine.csv").write_text(text)
    draft = Draft('model = "sir"\nworld.population = 1000\nrun.days = 10\n', {}, {"mine.csv": path})
    scenario = with_counts(draft, "mine.csv", "").load()
    assert (scenario.run.start, scenario.run.days) == (start, days)
    assert dict(scenario.resolved["fit"]["observe"]) == {column: "infection"}

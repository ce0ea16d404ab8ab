"""A tab's answers without a browser, checked against the explorer's limits and the scenarios that it loads."""

import base64
import itertools
import json
import queue
import threading
import tomllib

import pytest

import epiloom
from epiloom.explorer import controls, drafts, limits
from epiloom.explorer.job_queue import Job, JobQueue
from epiloom.explorer.page import STATIC
from epiloom.explorer.tabs import ServerSettings, Tab
from epiloom.scenario.layers import example_paths
from epiloom.simulation import load
from epiloom.views.words import french

SIR = drafts.example("sir").text
REGIONS = SIR.replace('kind = "mixed"\npopulation = 1_000_000', 'kind = "regions"\npopulation = "{file}"')


@pytest.fixture
def ask():
    answers, numbers = queue.Queue(), itertools.count(1)
    tab = Tab(ServerSettings(None, "en", 1), "en", lambda text: answers.put(json.loads(text)))

    def call(action, **fields):
        tab.receive(json.dumps({"id": next(numbers), "do": action, "overrides": {}, "fresh": True, **fields}))
        while "progress" in (answer := answers.get(timeout=300)):
            pass
        return answer

    call.tab = tab
    yield call
    tab.close()


def messages(answer):
    return "\n".join(problem["message"] for problem in answer.get("problems") or answer["dataProblems"])


def upload(ask, name, content):
    return ask("upload", text=SIR, name=name, content=base64.b64encode(content).decode())


@pytest.mark.parametrize(
    "text",
    [
        'extends = "{file}"',
        'model = "{file}"',
        REGIONS,
        SIR.replace('kind = "mixed"\npopulation = 1_000_000', 'kind = "map"\nraster = "{file}"'),
        SIR.replace('kind = "mixed"\npopulation = 1_000_000', 'kind = "network"\nfile = "{file}"'),
        SIR + '[fit]\ndata = "{file}"\nobserve = { private = "I" }',
    ],
    ids=["extends", "model", "regions", "raster", "network", "fit"],
)
@pytest.mark.parametrize("absolute", [True, False])
def test_typed_text_reads_no_file_of_the_server(ask, tmp_path, monkeypatch, text, absolute):
    monkeypatch.chdir(tmp_path)
    file = tmp_path / "mine.csv"
    typed = text.replace("{file}", file.as_posix() if absolute else file.name)
    missing = ask("run", text=typed)
    file.write_text("day,private\n1,31337\n2,31337\n")
    present = ask("run", text=typed)
    assert messages(present) == messages(missing)
    assert "not an uploaded file" in messages(present) or "neither a file nor" in messages(present)


def test_overrides_read_no_file_either(ask, tmp_path):
    (file := tmp_path / "mine.toml").write_text(SIR)
    assert "neither a file nor" in messages(ask("run", text=SIR, overrides={"model": str(file)}))


def test_an_upload_can_be_named_stays_in_its_folder_and_goes_with_the_tab(ask):
    assert upload(ask, "../../places.csv", b"name,population\nA,1000\nB,500\n")["name"] == "places.csv"
    assert ask("run", text=REGIONS.replace("{file}", "places.csv"))["figures"][0][:2] == ["Population", "1,500"]
    for index in range(limits.MAX_UPLOADS):
        upload(ask, f"{index}.csv", b"1")
    folder = ask.tab.uploads.files["0.csv"].parents[1]
    assert len(list(folder.glob("*/*"))) == limits.MAX_UPLOADS
    assert "kinds of file" in messages(upload(ask, "result.nc", b"1"))
    assert "Bytes: 8,388,609" in messages(upload(ask, "large.csv", b"1" * (limits.MAX_UPLOAD + 1)))
    ask.tab.close()
    assert not folder.exists()


@pytest.mark.parametrize(
    ("text", "overrides", "message"),
    [
        (SIR + "#" * limits.MAX_TEXT, {}, "Characters"),
        (SIR, {"run.days": 100_000}, "Days: 100,000"),
        (SIR, {"run.every": 0.001}, "Rows: 160,001"),
        (SIR, {"run.replicates": 5000}, "Replicates: 5,000"),
        (SIR, {"run.replicates": 1000, "run.days": 5000}, "Values in the result"),
        (SIR, {"world": {"kind": "lattice", "size": [40_000, 40_000]}}, "there are 1.5"),
        (SIR, {"world": {"kind": "map", "size": [5000, 5000]}}, "there are 1.5"),
    ],
    ids=["text", "days", "rows", "replicates", "values", "lattice", "map"],
)
def test_a_scenario_beyond_a_limit_is_refused(ask, text, overrides, message):
    assert message in messages(ask("run", text=text, overrides=overrides))


def test_a_run_is_stopped_at_the_time_limit(ask, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SECONDS", -1)
    assert "was stopped after" in messages(ask("run", text=SIR))


def test_a_malformed_request_harms_nothing(ask):
    for message in ("", "[]", '{"id": 1, "do": "exit"}', '{"id": 1e999, "do": "run"}'):
        ask.tab.receive(message)
    assert 'lacks "text"' in messages(ask("run", text=5))
    assert "Nothing has run yet" in messages(ask("download", what="table", view=""))
    assert "not a built-in example" in messages(ask("open", name="../sir"))
    assert ask("run", text=SIR)["world"] == "mixed"


def test_a_new_job_cancels_the_one_under_way_and_those_that_wait():
    jobs, log, began = JobQueue(latest=True), queue.Queue(), threading.Event()

    def endless(job):
        began.set()
        while True:
            job.check_cancelled()

    jobs.submit(Job(endless, lambda: log.put("first dropped")))
    assert began.wait(60)
    jobs.submit(Job(endless, lambda: log.put("second dropped")))
    jobs.submit(Job(lambda job: log.put("third done"), lambda: log.put("third dropped")))
    assert {log.get(timeout=60) for _ in range(3)} == {"first dropped", "second dropped", "third done"}
    jobs.close()


@pytest.mark.parametrize("name", example_paths())
def test_every_example_is_in_the_gallery_and_its_sliders_go_into_its_text(name):
    draft = drafts.example(name)
    scenario = draft.load()
    assert (STATIC / "thumbnails" / f"{name}.webp").is_file()
    assert {scenario.title, scenario.description} <= french().keys()
    sliders = [slider for group in controls.sliders(scenario, draft.text) for slider in group["sliders"]]
    assert all(slider["low"] <= slider["value"] <= slider["high"] for slider in sliders)
    overrides = {s["key"]: f"{s['before']}{s['value']}" if "before" in s else s["value"] for s in sliders}
    overrides[sliders[0]["key"]] *= 0.5
    moved = drafts.Draft(draft.text, overrides)
    assert drafts.portable(moved.written().load(), {}) == drafts.portable(moved.load(), {})
    assert str(STATIC.parents[1]) not in moved.written().text


def test_comments_are_kept_when_a_slider_edits_the_text():
    assert drafts.Draft(SIR, {"parameters.beta": 0.45}).written().text == SIR.replace("beta = 0.3", "beta = 0.45")


def test_the_served_scenario_keeps_its_own_files_and_no_others(tmp_path):
    (tmp_path / "places.csv").write_text("name,population\nA,1000\nB,500\n")
    (tmp_path / "base.toml").write_text(REGIONS.replace("{file}", "places.csv"))
    (tmp_path / "top.toml").write_text('extends = "base.toml"\ntitle = "top.toml"')
    for name in ("base.toml", "top.toml"):
        draft = drafts.initial_draft(tmp_path / name, {"beta": 0.7})
        assert list(draft.files) == ["places.csv"]
        assert tmp_path.name not in draft.text
        assert tomllib.loads(draft.text)["parameters"]["beta"] == 0.7
        assert epiloom.run(draft.load()).I.equals(epiloom.run(load(tmp_path / name, {"beta": 0.7})).I)
    assert "# recoveries a day" in drafts.initial_draft(tmp_path / "base.toml", {"beta": 0.7}).text

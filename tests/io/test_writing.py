"""Results are written whole or not at all, and never over a user's own files."""

import errno
import hashlib
import io
import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scenarios import sir

import epiloom
from epiloom.io.csv_output import write_csv
from epiloom.io.writing import MANIFEST, results_folder


def publish(folder, texts, failure=None, kind=""):
    with results_folder(folder, kind) as files:
        for name, text in texts.items():
            files.path(name).write_text(text)
        if failure:
            raise failure


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.name != MANIFEST}


def test_a_result_replaces_the_last_but_nothing_of_the_users(tmp_path):
    publish(tmp_path, {"a.csv": "1", "edited.csv": "1", "stale.csv": "1"})
    (tmp_path / "edited.csv").write_text("mine")
    (tmp_path / "own.csv").write_text("mine")
    for text in "23":
        publish(tmp_path, dict.fromkeys(["a.csv", "edited.csv", "own.csv"], text))
    assert contents(tmp_path) == {
        "a.csv": "3",
        "edited.csv": "mine",
        "edited-2.csv": "3",
        "own.csv": "mine",
        "own-2.csv": "3",
    }


@pytest.mark.parametrize(
    ("failure", "seen"), [(OSError(errno.ENOSPC, "full"), epiloom.InputError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_a_failure_leaves_things_as_they_were(tmp_path, failure, seen):
    publish(tmp_path, {"a.csv": "1"})
    for folder in (tmp_path, tmp_path / "new"):
        with pytest.raises(seen):
            publish(folder, {"a.csv": "2"}, failure)
    assert contents(tmp_path) == {"a.csv": "1"}


def test_a_result_of_another_kind_stays_whole(tmp_path):
    publish(tmp_path, {"parameters.csv": "fit", "result.nc": "fit"}, kind="parameters")
    for text in ("first run", "run"):
        with pytest.warns(epiloom.InputWarning, match='"result-2.nc"'):
            publish(tmp_path, {"table.csv": text, "result.nc": text}, kind="table")
    assert contents(tmp_path) == {"parameters.csv": "fit", "result.nc": "fit", "table.csv": "run", "result-2.nc": "run"}


@pytest.mark.parametrize(("kind", "left"), [("table", {"new.csv"}), ("sweep", {"table.csv", "new.csv"})])
def test_a_folder_of_the_first_release_is_known_by_its_main_table(tmp_path, kind, left):
    (tmp_path / "table.csv").write_text("1")
    (tmp_path / MANIFEST).write_text(json.dumps({"table.csv": hashlib.sha256(b"1").hexdigest()}))
    publish(tmp_path, {"new.csv": "2"}, kind=kind)
    assert contents(tmp_path).keys() == left


def test_a_command_keeps_the_result_that_it_read(cli, monkeypatch):
    monkeypatch.setattr("epiloom.views.run_report.run_sections", lambda result: [])  # pictures take long
    cli("run", "sir", "--out", "out")
    first = {path: path.read_bytes() for path in Path("out").iterdir() if path.name != MANIFEST}
    Path("longer.toml").write_text('extends = "out/result.nc"\nrun.days = 200')
    for source in ("out/scenario.toml", "longer.toml"):
        status, _, errors = cli("run", source, "--set", "beta=0.9", "--out", "out")
        assert (status, '"table-2.csv"' in errors) == (0, True)
    assert {path: path.read_bytes() for path in first} == first
    assert len(list(Path("out").glob("table*.csv"))) == 2


def test_data_keeps_the_table_that_it_read(cli):
    Path("counts.csv").write_text("day,cases\n1,4\n2,6\n3,9\n")
    cli("data", "counts.csv", "--out", "out")
    first = Path("out/data.csv").read_text()
    assert cli("data", "out/data.csv", "--last", "2", "--out", "out")[0] == 0
    assert Path("out/data.csv").read_text() == first != Path("out/data-2.csv").read_text()


WRITER = """
import sys, pathlib
from epiloom.io.writing import results_folder
with results_folder(pathlib.Path(sys.argv[1])) as files:
    files.path("half.csv").write_text("half")
    print(flush=True)
    sys.stdin.read()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such signals")
@pytest.mark.parametrize(("name", "left"), [("SIGKILL", 1), ("SIGTERM", 0)])
def test_the_draft_of_a_killed_command_is_cleared_but_not_that_of_a_live_one(tmp_path, name, left):
    (tmp_path / ".draft-notes").write_text("mine")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WRITER, tmp_path], **pipes) as writer:
        writer.stdout.readline()
        publish(tmp_path, {"a.csv": "1"})
        assert len(list(tmp_path.glob(".draft-*/half.csv"))) == 1
        writer.send_signal(getattr(signal, name))
        writer.wait()
    assert len(list(tmp_path.glob(".draft-*/half.csv"))) == left
    publish(tmp_path, {"a.csv": "2"})
    assert contents(tmp_path) == {"a.csv": "2", ".draft-notes": "mine"}


@pytest.mark.parametrize(("number", "words"), [(errno.EFBIG, "ulimit -f"), (errno.EDQUOT, "quota")])
def test_output_that_the_system_refuses_gets_a_message(cli, monkeypatch, number, words):
    def refuse(columns):
        raise OSError(number, "refused")

    monkeypatch.setattr("epiloom.cli.printing.print_csv", refuse)
    status, _, errors = cli("run", "sir", "--csv")
    assert (status, words in errors) == (2, True)


@pytest.fixture(scope="module")
def result():
    outputs = {"=a/b 5% ": "S", "<é>": "I"}
    return epiloom.run(sir(days=5, run={"start": "2020-03-01"}, outputs=outputs, title="<b>Été</b> $1"))


def test_a_saved_result_opens_whole_and_runs_again(tmp_path, result):
    path = epiloom.save(result, tmp_path / "résultat.nc")
    assert epiloom.load(path).identical(result)
    assert epiloom.run(path).identical(result)
    assert epiloom.run(epiloom.load(path), {"run.days": 2}).sizes["day"] == 3


def test_saving_spares_other_files_and_survives_a_full_disk(tmp_path, result, monkeypatch):
    (own := tmp_path / "own.nc").write_text("mine")
    with pytest.raises(epiloom.InputError, match="left as it is"):
        epiloom.save(result, own)
    path = epiloom.save(result, tmp_path / "a.nc")

    def full(file, content):
        file.write_text("half")
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(epiloom.InputError, match="Nothing was replaced"):
        epiloom.save(result, path)
    assert sorted(tmp_path.iterdir()) == [path, own]
    assert epiloom.load(path).identical(result)


def test_a_damaged_or_later_result_is_refused(tmp_path, result):
    path = epiloom.save(result.assign_attrs(format_version=99), tmp_path / "a.nc")
    with pytest.raises(epiloom.InputError, match="Upgrade"):
        epiloom.load(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(epiloom.InputError, match="damaged"):
        epiloom.run(path)


def test_csv_keeps_precision_and_keeps_text_from_being_a_formula():
    write_csv(stream := io.StringIO(), {"=x": np.array(["@a", 'b,"c"']), "y": np.array([-1 / 3, np.nan])})
    assert stream.getvalue() == '\'=x,y\n\'@a,-0.3333333333333333\n"b,""c""",\n'

"""Results are written whole or not at all, and never over a user's own files."""

import errno
import io
from pathlib import Path

import numpy as np
import pytest
from scenarios import sir

import epiloom
from epiloom.io.csv_output import write_csv
from epiloom.io.writing import MANIFEST, results_folder


def publish(folder, texts, failure=None):
    with results_folder(folder) as files:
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

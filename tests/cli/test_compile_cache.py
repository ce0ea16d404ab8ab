"""What is compiled once is kept, and no state of the cache can spoil a run."""

import json
import os
import subprocess
import sys

from scenarios import sir

import epiloom

TALLY = "\nfrom epiloom.jit.cache import tally\nprint(tally['compiled'], tally['loaded'])"
KERNEL = """
from epiloom.jit.kernels import generated
assert generated("@kernel\\ndef twice(x): return 2 * x").twice(4) == 8
"""


def start(code, cache=None):
    environment = os.environ | ({"EPILOOM_CACHE": str(cache)} if cache else {})
    return subprocess.Popen([sys.executable, "-c", code + TALLY], env=environment, stdout=subprocess.PIPE)


def tally(process):
    out, _ = process.communicate(timeout=300)
    assert process.returncode == 0
    return tuple(map(int, out.split()))


def test_new_values_and_a_new_lockdown_compile_nothing():
    epiloom.run(sir())
    lockdown = {"when": "I / N > 0.01", "lasts": 20, "scale": {"beta": 0.2}}
    scenario = json.dumps(sir(beta=0.7, gamma="1 / 3", days=50, interventions=[lockdown]))
    compiled, loaded = tally(start(f"import epiloom, json\nepiloom.run(json.loads({scenario!r}))"))
    assert compiled == 0 < loaded


def test_two_at_once_then_damaged_then_mended(tmp_path):
    for process in [start(KERNEL, tmp_path), start(KERNEL, tmp_path)]:
        assert sum(tally(process)) == 1
    (entry,) = (path for path in tmp_path.rglob("*") if path.is_file())
    entry.write_bytes(entry.read_bytes()[:-10])
    assert tally(start(KERNEL, tmp_path)) == (1, 0)
    assert tally(start(KERNEL, tmp_path)) == (0, 1)


def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    assert tally(start(KERNEL, tmp_path / "file" / "cache")) == (1, 0)

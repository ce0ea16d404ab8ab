"""Installed away from the checkout, the package has all that the main job needs."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
# The extras are installed for the other tests, and must not be what makes this one pass.
JOB = """
import sys
sys.modules.update(dict.fromkeys(["rasterio", "bokeh", "dask", "emcee", "arviz", "SALib", "imageio_ffmpeg"]))
sys.modules.update(dict.fromkeys(["pyogrio", "pyarrow", "networkx"]))
import epiloom.cli.main
assert epiloom.cli.main.__file__.startswith(sys.argv[1]), epiloom.cli.main.__file__
epiloom.cli.main.main(["run", "france", "--set", "world.cell=12", "--set", "run.days=40", *sys.argv[2:]])
"""


def python(*arguments, **options):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, check=False, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def run_installed(source, folder, *flags):
    site = folder / "site"
    python("-m", "pip", "install", "--no-deps", "--no-build-isolation", "--no-index", "--target", site, source)
    return python("-c", JOB, site, *flags, cwd=folder, env=os.environ | {"PYTHONPATH": str(site)})


def test_a_wheel_runs_france_and_writes_its_report(tmp_path):
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    run_installed(next(tmp_path.glob("*.whl")), tmp_path, "--set", "run.frames=3")
    written = {path.name for path in (tmp_path / "france-results").iterdir()}
    assert {"table.csv", "result.nc", "curves.png", "wave.gif", "report.html"} <= written


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is no git checkout")
def test_a_git_address_runs_france(tmp_path):
    found = json.loads(run_installed(f"git+{ROOT.as_uri()}", tmp_path, "--json"))
    assert found["population"] == pytest.approx(6.6e7, rel=0.1)
    assert found["final"]["R"] > 1e5

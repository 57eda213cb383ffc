"""The package as it is shipped, away from the checkout, and the examples."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow


def python(*words, folder, **environment):
    done = subprocess.run(
        [sys.executable, *words],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_sim_and_export_need_neither_the_checkout_nor_a_compiler(tmp_path):
    site = tmp_path / "site"
    stale = site / "pyembedpq/reference/of_an_earlier_version.py"
    stale.parent.mkdir(parents=True)
    stale.touch()
    python("setup.py", "-q", "egg_info", "-e", tmp_path, "build_py", "-d", site, folder=ROOT)
    assert not stale.exists()
    assert "kernels.monitor" in (site / "pyembedpq/monitor.pyi").read_text()  # for type checkers
    for module in ROOT.glob("pyembedpq/_core/*.so"):  # as a wheel holds them, without a rebuild
        shutil.copy(module, site / "pyembedpq/_core")
    installed = {"folder": tmp_path, "PYTHONPATH": str(site), "PATH": ""}
    assert str(site) in python("-c", "import pyembedpq; print(pyembedpq.__file__)", **installed)
    assert "PASS" in python("-m", "pyembedpq", "hil", **installed)
    python("-m", "pyembedpq", "export", "out", "--board-app", **installed)
    for source, copy in (("csrc", "pq"), ("firmware_sim", "board")):
        names = {path.name for path in (ROOT / source).rglob("*.*")}
        assert names <= {path.name for path in (tmp_path / "out" / copy).rglob("*")}
    assert "MIT" in (tmp_path / "out/pq/LICENSE").read_text()


@pytest.mark.parametrize(
    ("name", "printed"), [("stream", "sag at 0.4"), ("check_board", "0 mismatches in 6400")]
)
def test_an_example_runs(name, printed, tmp_path):
    assert printed in python(ROOT / f"examples/{name}.py", folder=tmp_path, PYTHONPATH=str(ROOT))

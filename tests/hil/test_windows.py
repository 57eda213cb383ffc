"""The package on a Python with what Windows lacks taken away. No real Windows is run."""

import os
import subprocess
import sys

import pytest
import serial

from pyembedpq import hil
from pyembedpq.hil.link import Link, open_port
from pyembedpq.hil.targets import launch
from tests.support import ROOT

pytestmark = pytest.mark.slow

# Other packages choose their POSIX halves first, as no other half would run here.
WITHOUT_POSIX = """
import multiprocessing.connection, numpy, os, select, serial, signal, subprocess, sys
for name in "fcntl grp pty pwd resource termios tty pyembedpq._core.sim".split():
    sys.modules[name] = None
for module, names in [
    (os, "fork getuid killpg mkfifo openpty sched_getaffinity setsid ttyname uname"),
    (signal, "SIGALRM SIGHUP SIGKILL SIGPIPE SIGQUIT alarm"),
    (select, "poll"),
]:
    for name in names.split():
        vars(module).pop(name, None)
"""
COMMAND = "from pyembedpq.cli import main; sys.exit(main())"
IMPORT_ALL = """
import importlib, pkgutil, pyembedpq
for module in pkgutil.walk_packages(pyembedpq.__path__, "pyembedpq."):
    if module.name != "pyembedpq._core.sim":
        importlib.import_module(module.name)
"""


def without_posix(code, *words, folder=ROOT):
    """With a Windows code page and no program on the path. A default encoding is an error."""
    strict = ["-X", "warn_default_encoding", "-W", "error::EncodingWarning"]
    return subprocess.run(
        [sys.executable, *strict, "-c", WITHOUT_POSIX + code, *words],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT), "PYTHONIOENCODING": "cp1252", "PATH": ""},
        capture_output=True,
        encoding="cp1252",
        check=False,
    )


def test_every_module_imports():
    done = without_posix(IMPORT_ALL)
    assert done.returncode == 0, done.stderr


def test_a_board_on_a_port_is_checked():
    with launch("sim") as board:
        done = without_posix(COMMAND, "hil", "--port", board.port)
    assert done.returncode == 0, done.stderr
    assert "PASS" in done.stdout


def test_export_works(tmp_path):
    done = without_posix(COMMAND, "export", "firmware", "--board-app", folder=tmp_path)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "firmware/pq_config.c").is_file()


@pytest.mark.parametrize(
    "words", ["hil", "hil --target sim --cflags=-O0", "hil --target cortex-m4", "footprint"]
)
def test_a_target_is_refused_with_the_remedy_for_windows(words):
    done = without_posix(COMMAND, *words.split())
    assert done.returncode == 2
    assert done.stderr.startswith("error: the target ")
    assert "WSL" in done.stderr
    assert "--port COM3" in done.stderr


def test_a_request_that_takes_long_on_a_slow_line_is_sent_whole(monitor, fault, monkeypatch):
    """On Windows the write timeout counts the time on the wire, and drops what is left."""
    with launch("sim") as running, open_port(running.port, 9600, dtr=False) as port:
        whole = port.write

        def write(data):
            sent = int(port.write_timeout * port.baudrate / 10)
            whole(data[:sent])
            if sent < len(data):
                raise serial.SerialTimeoutException

        monkeypatch.setattr(port, "write", write)
        report = hil.check(hil.Board(Link(port, 5)), monitor, fault[:256])
    assert report.passed

"""Runs setup.py with setuptools' MSVC compiler class, and records its commands unrun.

Usage, from the checkout: record_build.py FOLDER. Writes FOLDER/commands.json.
"""

import json
import os
import runpy
import subprocess
import sys
import time
from pathlib import Path

import setuptools  # noqa: F401  (it supplies distutils)

# isort: split
from distutils._msvccompiler import MSVCCompiler

folder, commands = Path(sys.argv[1]), []
msvc = sys.modules[MSVCCompiler.__module__]


def visual_studio(platform):
    commands.append(["vcvarsall.bat"])
    time.sleep(0.2)  # the real one takes longer, and other threads run meanwhile
    return {"path": ""}


del os.openpty
msvc._get_vc_env = visual_studio
msvc.get_platform = msvc.get_host_platform = lambda: "win-amd64"
subprocess.check_call = lambda command, **options: commands.append(list(map(str, command)))
options = ["--compiler=msvc", f"--build-temp={folder}"]
sys.argv = ["setup.py", "-q", "build_clib", *options, f"--build-clib={folder}"]
sys.argv += ["build_ext", *options, f"--build-lib={folder}", "--parallel=2"]
runpy.run_path("setup.py", run_name="__main__")
(folder / "commands.json").write_text(json.dumps(commands), "utf-8")

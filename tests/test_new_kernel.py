"""The steps of docs/new-kernel.md, followed in a copy of the tree."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, need_tools

PAGE = (ROOT / "docs/new-kernel.md").read_text("utf-8")
STEPS = re.findall(
    r"^(Add to )?`([\w/.]+)`(?:, under `([^`]*)`)?\n\n```\w+\n(.*?)^```", PAGE, re.M | re.S
)
TRIAL = re.findall(r"^```py\n(.*?)^```", PAGE, re.M | re.S)[-1]
# The toy's files get setup.py's flags. The others, which tests/csrc checks, need only be there.
QUICK_COMPILER = """#!/bin/sh
case "$*" in *peak.c\\ *) exec cc "$@" ;; esac
exec cc "$@" -O0
"""
# Quick tests that hold every kernel to a rule, and so the page's toy too.
RULES = (
    "tests/test_docstrings.py::test_every_public_function_and_kernel_class_has_an_example",
    "tests/test_docstrings.py::test_example_prints_what_it_shows[pyembedpq.Peak]",
    "tests/test_docstrings.py::test_example_prints_what_it_shows[pyembedpq.reference.Peak]",
    "tests/csrc/test_interface.py::test_every_header_says_so_in_the_same_words",
    "tests/test_structure.py::test_pq_h_includes_every_public_header_and_no_other",
    "tests/test_structure.py::test_a_c_folder_includes_only_from_those_below_it",
)


def test_a_kernel_takes_seven_files():
    assert len({name for _, name, *_ in STEPS}) == 7


@pytest.mark.slow
def test_the_toy_kernel_builds_and_gives_the_same_bits_everywhere(tmp_path):
    need_tools("cc")
    for folder in ("csrc", "firmware_sim", "pyembedpq", "docs", "tests"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("*.so"))
    if (ROOT / "build/cython").is_dir():  # as in a checkout that has been built
        shutil.copytree(ROOT / "build/cython", tmp_path / "build/cython")
    for name in ("setup.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    for adds, name, under, text in STEPS:
        path = tmp_path / name
        assert path.exists() == bool(adds)
        old = path.read_text() if adds else ""
        path.write_text(old.replace(f"{under}\n", f"{under}\n{text}") if under else old + text)
    compiler = tmp_path / "quick-cc"
    compiler.write_text(QUICK_COMPILER)
    compiler.chmod(0o755)
    variables = {"PYTHONPATH": str(tmp_path), "CC": str(compiler), "CFLAGS": "-DPQ_NO_SIMD"}
    there = {"cwd": tmp_path, "env": os.environ | variables, "check": True}
    subprocess.run([sys.executable, "setup.py", "-q", "build_ext", "--inplace"], **there)
    subprocess.run([sys.executable, "-c", TRIAL], **there)
    subprocess.run([sys.executable, "-m", "pyembedpq", "hil", "--kernel", "peak"], **there)
    subprocess.run([sys.executable, "-m", "pytest", "-q", *RULES], **there)

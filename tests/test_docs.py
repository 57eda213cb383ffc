"""The manual's examples run as written, page by page, in an empty folder."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, need_tools

pytestmark = pytest.mark.slow

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_examples_run(page, tmp_path):
    """``python`` blocks, then ``console`` blocks. ``sh`` blocks need the reader's own files."""
    tools = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(ROOT), "PATH": tools}}
    subprocess.run([sys.executable, "-c", "".join(blocks(page, "python"))], check=True, **options)
    if commands := "".join(blocks(page, "console")):
        need_tools("cc")
        script = f'pyembedpq() {{ "{sys.executable}" -m pyembedpq "$@"; }}\n{commands}'
        subprocess.run(["sh", "-ec", script], check=True, **options)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).is_file()] == []

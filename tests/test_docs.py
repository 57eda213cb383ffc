"""The manual's examples run and print what it shows, and its links lead somewhere."""

import re
import subprocess

import pytest

from pyembedpq.hil.sources import include_flags
from tests.manual import BLOCK, PAGES, run_page
from tests.support import ROOT, need_tools

# The programs that a page needs, by the words in its commands.
TOOLS = {
    "cmake ": ("cmake", "cc"),
    "--target cortex-m": ("arm-none-eabi-gcc", "qemu-system-arm"),
}


def blocks(page, language):
    return [m[2] for m in BLOCK.finditer(page.read_text("utf-8")) if m[1] == language]


def each_page(*languages):
    pages = [p for p in PAGES if not languages or any(blocks(p, one) for one in languages)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.slow
@each_page("python", "console")
def test_examples_print_what_the_page_shows(page, tmp_path):
    commands = "".join(re.findall(r"^\$ .*\n", "".join(blocks(page, "console")), re.M))
    need_tools(*(tool for words, tools in TOOLS.items() if words in commands for tool in tools))
    for output in run_page(page.read_text("utf-8"), tmp_path):
        if not output.is_current():
            remedy = f"if the new output is right, run python -m tests.manual {page}"
            assert output.shown == output.refreshed(), f"{output.source}\n{remedy}"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["firmware.md", "board.md"])
def test_the_c_compiles(name):
    need_tools("gcc")
    whole = [block for block in blocks(ROOT / "docs" / name, "c") if "#include" in block]
    assert whole
    warnings = ["-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Wconversion", "-Werror"]
    command = ["gcc", "-std=c99", *warnings, *include_flags(), "-fsyntax-only", "-xc", "-"]
    for block in whole:
        subprocess.run(command, input=block, text=True, check=True)


@each_page()
def test_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        linked = page.parent / name if name else page
        assert linked.is_file(), name
        assert not anchor or anchor in anchors(linked), f"{name}#{anchor}"


@pytest.mark.parametrize(
    ("printed", "shown", "is_current"),
    [
        ("a 1|b 2|c 3", "a 1|b 2|c 3", True),
        ("a 1|b 2|c 3", "...|b 2|...", True),
        ("a 1|b 2|c 3", "...|b 5|...", False),
        ("a 1|b 2|c 3", "a 1|b 2", False),
        ("a 1|b 2|c 3", "...|c 3|...|a 1", False),
        ("Cost  1,040 instructions", "Cost  1,000 instructions", True),
        ("Cost  1,400 instructions", "Cost  1,000 instructions", False),
    ],
)
def test_stale_output_is_noticed(printed, shown, is_current, tmp_path):
    lines = shown.replace("|", "\n")
    page = f"```python\nprint(*{printed.split('|')}, sep='\\n')\n```\n\n```text\n{lines}\n```\n"
    (output,) = run_page(page, tmp_path)
    assert output.is_current() == is_current

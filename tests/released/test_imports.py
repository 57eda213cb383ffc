"""Every released import path works in a fresh interpreter, however it is spelt."""

import subprocess
import sys

import pytest

from tests.released.releases import each_release, stored
from tests.support import ROOT


def paths(release):
    return [tuple(path.split(":")) for path in stored(release)["python"]]


def modules(release):
    """Less any, such as network.plot, that a function of the same name hides in its package."""
    hidden = {path.replace(":", ".") for path in stored(release, "python")["parameters"]}
    return {module for module, _ in paths(release)} - hidden


def by_import(release):
    visible = modules(release)
    for module, name in paths(release):
        yield f"import {module}"
        if module in visible:
            yield f"{module}.{name}"


def by_from(release):
    for module, name in reversed(paths(release)):  # the other order, in case one import hides a gap
        yield f"from {module} import {name}"


def by_from_package(release):
    visible = modules(release)
    for module, name in paths(release):
        package, _, last = module.rpartition(".")
        if package and module in visible:
            yield f"from {package} import {last}; {last}.{name}"


def by_attribute(release):
    """The names that need nothing but ``import pyembedpq``."""
    yield "import pyembedpq"
    reached, visible = {"pyembedpq"}, modules(release)
    for module, name in sorted(paths(release)):
        if module in reached and module in visible:
            reached.add(f"{module}.{name}")
            yield f"{module}.{name}"


def same_objects(release):
    """Checked last, as importing a module may replace an attribute of its package."""
    for first, others in stored(release, "python")["same"].items():
        yield "from {} import {} as first".format(*first.split(":"))
        for other in others:
            yield "from {} import {} as other".format(*other.split(":"))
            yield f"assert other is first, '{other} is not {first}'"


@pytest.mark.slow
@each_release
@pytest.mark.parametrize("spelling", [by_import, by_from, by_from_package, by_attribute])
def test_each_path_imports_and_gives_the_same_object_as_the_others(release, spelling, tmp_path):
    script = tmp_path / "user_script.py"
    lines = [f"import sys; sys.path.insert(0, {str(ROOT)!r})", *spelling(release)]
    script.write_text("\n".join([*lines, *same_objects(release)]), encoding="utf-8")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr

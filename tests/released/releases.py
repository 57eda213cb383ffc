"""The folders of the releases, and what they hold."""

import json
from pathlib import Path

import pytest

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))


def stored(release, name="interface"):
    return json.loads((release / f"{name}.json").read_text(encoding="utf-8"))


def each(name, section=None):
    """Parametrise a test by `release`, and by the `key` and `promised` value of each entry."""
    cases = []
    for release in RELEASES:
        entries = stored(release, name)[section] if section else stored(release, name)
        cases += [pytest.param(release, *e, id=f"{release.name}-{e[0]}") for e in entries.items()]
    return pytest.mark.parametrize(("release", "key", "promised"), cases)


each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def kept_in_order(promised, found):
    """Whether `found` is `promised` with nothing but additions."""
    return [item for item in found if item in promised] == list(promised)

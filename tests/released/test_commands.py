"""The commands keep their flags, and what they write keeps its keys and columns."""

import json
import re

import numpy as np
import pytest

from tests.released.commands import command, headings, write_recording
from tests.released.releases import each, each_release, kept_in_order, stored

# Listed in interface.json because the help of -o mentions it, but never accepted.
NEVER_OFFERED = {("de0ff6d", "tune"): {"--config"}}


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return write_recording(tmp_path_factory.mktemp("commands"))


def key_paths(value, prefix=""):
    if isinstance(value, list):
        for item in value:
            yield from key_paths(item, prefix)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{prefix}.{key}"
            yield from key_paths(item, f"{prefix}.{key}")


@each("interface", "flags")
def test_commands_keep_their_flags(release, key, promised):
    # A flag that is only mentioned in the help of another does not count.
    entries = re.findall(r"^  (-\S+(?: \S+)*)", command(*key.split(), "--help"), re.MULTILINE)
    lost = set(promised) - set(re.findall(r"--[\w-]+", " ".join(entries)))
    assert lost - NEVER_OFFERED.get((release.name, key), set()) == set()


@each("interface", "json")
def test_json_keeps_its_keys(release, key, promised, recording, tmp_path):
    arguments = {
        "hil": ["--target", "sim", "--samples", 640],
        "tune": [recording, "--orders", "1,5", "--seconds", 0.3, "-o", tmp_path / "tuned.toml"],
    }
    document = json.loads(command(*key.split(), *arguments.get(key, [recording]), "--json"))
    assert set(promised) - set(key_paths(document)) == set()


@each_release
def test_a_trace_keeps_its_arrays(release, recording, tmp_path):
    command("analyze", recording, "--trace", tmp_path / "trace.npz")
    with np.load(tmp_path / "trace.npz") as trace:
        assert set(stored(release)["trace"]) - set(trace) == set()


@each("tables")
def test_csv_files_keep_their_columns(release, key, promised, recording, tmp_path):
    found = headings(key, recording, tmp_path)
    assert kept_in_order(promised, found), found

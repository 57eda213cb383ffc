"""Released classes and functions take the same calls, and keep their members and values."""

import pyembedpq as pq
from tests.released.names import OPAQUE, REQUIRED, find, members, parameters, plain
from tests.released.releases import each, each_release, kept_in_order, stored


def positional(names):
    return [name for name in names if not name.endswith("=")]


def call_breaks(path, promised):
    found = parameters(find(path))
    first = positional(promised)
    if not kept_in_order(promised, found) or positional(found)[: len(first)] != first:
        yield f"{path} took {list(promised)}, and takes {list(found)}"
    for name, default in found.items():
        if name not in promised and default == REQUIRED:
            yield f"{path} has the new parameter {name}, with no default"


@each_release
def test_parameters_keep_their_order_and_kind_and_new_ones_are_optional(release):
    calls = {path: entry["parameters"] for path, entry in stored(release)["python"].items()}
    calls = stored(release, "python")["parameters"] | {k: v for k, v in calls.items() if v}
    assert [text for call in calls.items() for text in call_breaks(*call)] == []


@each_release
def test_defaults_keep_their_values(release):
    changed = []
    for path, promised in stored(release, "python")["parameters"].items():
        found = parameters(find(path))
        for name, was in promised.items():
            now = found.get(name, REQUIRED)
            if was != REQUIRED and (now == REQUIRED or was not in (now, OPAQUE)):
                changed.append(f"{path}({name}) was {was!r}, and is {now!r}")
    assert changed == []


@each_release
def test_classes_keep_their_members(release):
    lost = {
        path: set(entry["members"]) - members(find(path))
        for path, entry in stored(release)["python"].items()
    }
    assert {path: names for path, names in lost.items() if names} == {}


@each("python", "enums")
def test_flags_keep_their_values(release, key, promised):
    assert {name: int(find(key)[name]) for name in promised} == promised


@each("python", "choices")
def test_lists_of_choices_keep_their_entries(release, key, promised):
    assert kept_in_order(promised, find(key)), list(find(key))


@each("python", "exceptions")
def test_exceptions_are_caught_by_the_same_handlers(release, key, promised):
    assert [base for base in promised["bases"] if not issubclass(find(key), find(base))] == []
    assert find(key).exit_status == promised["exit_status"]


@each("interface", "configs")
def test_stored_configurations_load_as_the_same_values(release, key, promised):
    name, option = key.split()
    config = pq.load_config(release / name, fitted=option == "fitted=True")
    assert {field: plain(getattr(config, field)) for field in promised} == promised


def test_the_filters_take_the_models_settings_as_keywords():
    """No signature lists these, as they were released as ``**model``."""
    model = {
        "orders": [1],
        "settle": False,
        "dc": True,
        "dc_decay_per_s": 5.0,
        "start_hz": 50.1,
        "noise_pu": 0.02,
        "memory_cycles": 2.0,
        "process_pu": 1e-4,
        "initial_pu": 0.0,
        "initial_deviation_pu": 1.0,
        "dc_process_pu": (1e-5, 1e-5),
    }
    for kernel in (pq.HarmonicFilter, pq.FrequencyTracker):
        assert len(kernel(1600, **model).process([0.0, 1.0]).flags) == 2

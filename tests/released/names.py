"""Looks up a released Python name, written ``module:name``, and describes it in plain data."""

import dataclasses
import functools
import importlib
import inspect
import json

REQUIRED, OPAQUE = "<required>", "<object>"


def find(path):
    module, name = path.split(":")
    return functools.reduce(getattr, name.split("."), importlib.import_module(module))


def plain(value):
    """As JSON would hold it, so that a tuple, a list and an array of equal numbers are equal."""
    return json.loads(json.dumps(value, default=lambda v: getattr(v, "tolist", lambda: OPAQUE)()))


def parameters(function):
    """The default of each named parameter, in order. A keyword-only name ends in ``=``."""
    return {
        p.name + "=" * (p.kind is p.KEYWORD_ONLY): (
            REQUIRED if p.default is p.empty else plain(p.default)
        )
        for p in inspect.signature(function).parameters.values()
        if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY) and p.name != "self"
    }


def members(owner):
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    return {*dir(owner), *getattr(owner, "__members__", ()), *(field.name for field in fields)}

"""The project's own maths: error bounds against float64, and the twin's bits."""

import ctypes
import subprocess

import numpy as np
import pytest

from pyembedpq.hil.sources import include_flags
from pyembedpq.reference.base import maths
from tests.support import assert_same_bits, need_tools

MAPPER = """
#include "pq_math.c"
#define MAP(name, value) void name(const float *x, const float *y, float *out, size_t n) \\
    { (void)y; for (size_t k = 0; k < n; k++) out[k] = value; }
MAP(map_cos, pq_sincos(x[k]).cos) MAP(map_sin, pq_sincos(x[k]).sin) MAP(map_exp, pq_exp(x[k]))
MAP(map_log, pq_log(x[k])) MAP(map_atan2, pq_atan2(x[k], y[k])) MAP(map_sqrt, pq_sqrt_integer(x[k]))
"""
DICE = np.random.default_rng(0)
COUNT = 400_000
TURNS = np.r_[DICE.uniform(-1, 1, COUNT), DICE.uniform(-1e5, 1e5, 1000), np.arange(-8, 8) / 8]
WIDE = np.r_[10 ** DICE.uniform(-37, 38, COUNT), DICE.uniform(0.5, 2, COUNT)]


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    need_tools("gcc")
    path = tmp_path_factory.mktemp("maths") / "maths.so"
    command = ["gcc", "-O2", "-ffp-contract=off", "-shared", "-fPIC", *include_flags()]
    subprocess.run([*command, "-xc", "-", "-o", path], input=MAPPER, text=True, check=True)
    library = ctypes.CDLL(str(path))

    def call(name, *inputs):
        x, y, out = inputs[0], inputs[-1], np.empty_like(inputs[0])
        library[f"map_{name}"](x.ctypes, y.ctypes, out.ctypes, ctypes.c_size_t(len(x)))
        return out

    return call


@pytest.mark.parametrize(
    ("name", "inputs", "oracle", "twin", "absolute", "relative"),
    [
        ("cos", [TURNS], lambda x: np.cos(2 * np.pi * x), lambda x: maths.sincos(x).cos, 1.2e-7, 0),
        ("sin", [TURNS], lambda x: np.sin(2 * np.pi * x), lambda x: maths.sincos(x).sin, 1.2e-7, 0),
        ("atan2", DICE.normal(size=(2, COUNT)), np.arctan2, maths.atan2, 3e-7, 0),
        ("exp", [DICE.uniform(-80, 80, COUNT)], np.exp, maths.exp, 0, 1.5e-7),
        ("log", [WIDE], np.log, maths.log, 0, 3e-7),
    ],
)
def test_error_bound_and_twin(compiled, name, inputs, oracle, twin, absolute, relative):
    inputs = [np.array(values, np.float32) for values in inputs]
    ours = compiled(name, *inputs)
    np.testing.assert_allclose(ours, oracle(*np.array(inputs, float)), relative, absolute)
    some = [values[::-199] for values in inputs]
    assert_same_bits(ours[::-199], np.array(list(map(twin, *some)), np.float32))


@pytest.mark.slow
def test_the_integer_root_is_correctly_rounded_for_every_mantissa(compiled):
    one_to_four = np.arange(0x3F800000, 0x40800000, dtype=np.uint32)
    everywhere = np.arange(0, 0x7F800000, 4099, dtype=np.uint32)
    for values in (one_to_four.view(np.float32), everywhere.view(np.float32)):
        assert_same_bits(compiled("sqrt", values), np.sqrt(values))

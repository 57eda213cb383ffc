"""Every kernel gives the installed build's bits from every other build of the same C."""

import platform
import struct
import subprocess

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.hil.host import HostKernel
from pyembedpq.hil.images import Toolchain
from pyembedpq.hil.sources import include_flags
from pyembedpq.kernels.registry import make_kernel, preset_names
from pyembedpq.signals import Step, waveform
from tests.kernels.cases import JUNK
from tests.support import ROOT, need_tools

SANITIZERS = "-O1 -g -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
BUILDS = {
    "gcc -O0": ("gcc", "-O0"),
    "gcc -O3 without vector code": ("gcc", "-O3 -DPQ_NO_SIMD -fno-tree-vectorize"),
    "clang -O2": ("clang", "-O2"),
    "sanitizers": ("gcc", SANITIZERS),
}


def hard_signal(rate, channels):
    """A sag, a swell, junk, and then silence long enough for every state to decay."""
    steps = [Step(0.3, 0.1, 0.4, -15), Step(0.5, 0.05, 1.3), Step(0.9, 4, 0)]
    samples = waveform(rate, 5.2, hz=49.1, channels=channels, harmonics={3: 0.05}, steps=steps)
    live = round(0.9 * rate)
    samples[:live] += np.random.default_rng(channels).normal(0, 0.005, samples[:live].shape)
    samples[live - 100 : live - 100 + len(JUNK)].T[:] = JUNK
    return samples.reshape(-1, channels).astype(np.float32)


@pytest.fixture(scope="module")
def jobs():
    """For each kernel: a name, the bytes for the program, and the bytes that it must give."""
    config = pq.Config(rate=1600, channels=3, orders=[1, 3, 5, 7])
    kernels = [(name, make_kernel(name, config), 1600) for name in preset_names()]
    kernels += [
        ("default monitor", pq.Monitor(pq.Config(6400, channels=3)), 6400),
        ("monitor at 6 a cycle", pq.Monitor(pq.Config(300)), 300),
        ("19 channels", pq.HarmonicFilter(1600, channels=19), 1600),
        ("15 orders", pq.HarmonicFilter(1600, orders=range(1, 16), settle=False), 1600),
    ]
    made = []
    for name, kernel, rate in kernels:
        host = HostKernel(kernel, extras=False)
        blocks = np.split(
            hard_signal(rate, host.adapter.channels), [1, 37, 37 + rate // 2, 5 * rate]
        )
        given, expected = (
            struct.pack("<2I", host.adapter.number, len(blocks)) + host.adapter.config,
            b"",
        )
        for index, block in enumerate(blocks):
            host.extras = index in (1, 4)
            given += struct.pack("<2I", len(block), host.extras) + block.tobytes()
            expected += host.process(block, 0)
        made.append((name, given, expected + host.snapshot()))
    return made


def differing(jobs, compiler, flags, *driver_flags):
    need_tools(compiler)

    class Chosen(Toolchain):
        def tool(self, name):
            return compiler

    tools = Chosen("sim", flags.split())
    driver = tools.compile(ROOT / "tests/csrc/run_kernel.c", *driver_flags)
    objects = [
        path for path in tools.application_objects() if not path.name.startswith(("app-", "frame-"))
    ]
    program = tools.link("run_kernel", [driver, *objects])
    names = []
    for name, given, expected in jobs:
        done = subprocess.run([program], input=given, capture_output=True, check=False)
        assert done.returncode == 0, (name, done.stderr.decode())
        names += [name] * (done.stdout != expected)
    return names


@pytest.mark.parametrize("build", BUILDS)
def test_another_build_gives_the_same_bits(jobs, build):
    assert differing(jobs, *BUILDS[build]) == []


@pytest.mark.skipif(platform.machine() != "x86_64", reason="sets the SSE control register")
def test_no_result_depends_on_subnormals(jobs):
    assert differing(jobs, *BUILDS["gcc -O0"], "-DFLUSH_SUBNORMALS") == []


@pytest.mark.parametrize("flag", ["-ffast-math", "-ffinite-math-only", "-mfpmath=387"])
def test_inexact_arithmetic_is_refused_at_compile_time(flag):
    need_tools("gcc")
    if flag == "-mfpmath=387" and platform.machine() != "x86_64":
        pytest.skip("only x86 has excess precision")
    command = ["gcc", flag, "-fsyntax-only", *include_flags(), ROOT / "csrc/base/pq_math.c"]
    assert "pyembedpq needs" in subprocess.run(command, capture_output=True, text=True).stderr

"""An exported folder builds on its own and computes the host's bits."""

import subprocess

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.cli import main
from pyembedpq.export import export
from pyembedpq.hil.stimulus import DEFAULT_CONFIG
from pyembedpq.reference import maths
from tests.board.rigs import need_target
from tests.support import need_tools

F32 = np.float32
TUNED = pq.Config(
    rate=1920.1,
    nominal_hz=60,
    channels=2,
    nominal_rms=(120.1, 119.7),
    offset=(0.3, -0.1),
    orders=[1, 2.5, 5],
    noise_pu=1 / 300,
    sag_pu=0.85,
)


def run(*command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def example_samples(config):
    """What main.c's stand-in ADC gives, scaled as on_adc_block() does."""
    frames = -(-30 * int(config.rate / config.nominal_hz) // 64) * 64
    cycles = np.arange(frames, dtype=F32) * F32(config.nominal_hz) / F32(config.rate)
    turns = cycles[:, None] - np.arange(config.channels, dtype=F32) / F32(3)
    cosine = np.array([[maths.sincos(one)[0] for one in row] for row in turns], F32)
    counts = np.rint(
        np.where((cycles >= 10) & (cycles < 15), F32(750), F32(1500))[:, None] * cosine
    )
    return counts * (F32(config.nominal_rms) * (maths.SQRT2 / F32(1500))) + F32(config.offset)


def test_the_folder_builds_with_cmake_and_gives_the_hosts_bits_despite_careless_flags(tmp_path):
    need_tools("cmake", "gcc")
    folder = tmp_path / "my firmware"
    export(folder, TUNED)
    careless = "-DCMAKE_C_FLAGS=-O1 -fexpensive-optimizations -march=native -Wall -Wextra -Werror"
    run("cmake", "-B", "build", careless, folder=folder)
    run("cmake", "--build", "build", folder=folder)
    printed = run(folder / "build/pq_example", folder=folder).splitlines()

    monitor = pq.Monitor(TUNED)
    result = monitor.process(example_samples(TUNED))
    state_hash = 2166136261
    for byte in monitor.snapshot():
        state_hash = (state_hash ^ byte) * 16777619 % 2**32
    assert printed[-1] == f"{result.frequency_hz[-1]:.3f} Hz, state hash {state_hash:08x}"
    [sag] = [event for event in result.events if event.type == "sag"]
    assert sag.extreme_pu == pytest.approx(0.5, abs=0.02)
    assert f"sag from sample {round(sag.start_s * TUNED.rate)} " in printed[0]


def test_the_headers_compile_as_cpp_with_c_linkage(tmp_path):
    need_tools("g++", "nm")
    export(tmp_path, TUNED, board_app=True)
    public = sorted(path for path in tmp_path.rglob("*.h") if path.parent.name != "kernels")
    headers = [f'#include "{path}"\n' for path in public]
    body = """
        static PQ_STORAGE(pq_monitor, PQ_CONFIG_STATE_BYTES) memory;
        int main() {
            return pq_selftest() || pq_monitor_init(&memory.self, sizeof memory, pq_config);
        }
    """
    (tmp_path / "all.cpp").write_text("".join(headers) + body)
    flags = ["-std=c++11", "-Wall", "-Wextra", "-Werror", "-Ipq", "-Iboard", "-c"]
    run("g++", *flags, "all.cpp", folder=tmp_path)
    needed = run("nm", "-u", "all.o", folder=tmp_path).split()
    assert {"pq_selftest", "pq_monitor_init", "pq_config"} <= set(needed)


def test_a_second_export_replaces_the_configuration_and_keeps_the_users_main(tmp_path, capsys):
    export(tmp_path, TUNED)
    (tmp_path / "main.c").write_text("mine")
    assert main(["export", str(tmp_path)]) == 0
    assert (tmp_path / "main.c").read_text() == "mine"
    assert "Kept the main.c" in capsys.readouterr().out
    assert "PQ_CONFIG_CHANNELS 3" in (tmp_path / "pq_config.h").read_text()
    assert "MIT" in (tmp_path / "pq/LICENSE").read_text()


def test_a_users_file_of_the_same_name_stops_the_export_before_it_writes(tmp_path):
    (tmp_path / "pq_config.c").write_text("mine")
    with pytest.raises(pq.InputError, match="not made by export"):
        export(tmp_path, TUNED)
    assert [path.name for path in tmp_path.iterdir()] == ["pq_config.c"]


def test_a_file_in_place_of_the_folder_is_bad_input(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(pq.InputError, match="cannot make the folder"):
        export(tmp_path / "file", TUNED)


def test_the_image_to_flash_starts_with_its_vector_table(tmp_path):
    need_target("stm32f4")
    export(tmp_path, DEFAULT_CONFIG, image="stm32f4")
    raw = (tmp_path / "board/stm32f4.bin").read_bytes()
    stack, reset = np.frombuffer(raw[:8], "<u4")
    assert 0x20000000 < stack <= 0x20018000
    assert 0x08000000 < reset < 0x08000000 + len(raw) <= 0x08040000
    assert reset % 2 == 1  # Thumb

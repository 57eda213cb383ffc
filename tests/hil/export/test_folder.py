"""An exported folder builds on its own and computes the host's bits."""

import errno
import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.cli import main
from pyembedpq.hil.export import export
from pyembedpq.hil.sources import source_folder
from pyembedpq.hil.stimulus import DEFAULT_CONFIG
from tests.hil.export.examples import check_monitor, monitor_samples
from tests.hil.export.folders import contents, run
from tests.hil.rigs import need_target
from tests.support import need_tools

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


@pytest.mark.slow
def test_the_folder_builds_with_cmake_and_gives_the_hosts_bits_despite_careless_flags(tmp_path):
    """The kernels get the default level of optimisation, and their vector code."""
    need_tools("cmake", "gcc")
    folder = tmp_path / "my firmware"
    export(folder, TUNED)
    with (folder / "CMakeLists.txt").open("a") as file:  # so that GCC could fuse in them too
        for example in ("pq_example", "pq_interrupt_example"):
            print(f"target_compile_options({example} PRIVATE -O2)", file=file)
    careless = "-DCMAKE_C_FLAGS=-march=native -Wall -Wextra -Werror"
    run("cmake", "-B", "build", careless, folder=folder)
    run("cmake", "--build", "build", folder=folder)
    printed = run(folder / "build/pq_example", folder=folder).splitlines()
    check_monitor(printed, TUNED)

    result = pq.Monitor(TUNED).process(monitor_samples(TUNED))
    interrupted = run(folder / "build/pq_interrupt_example", folder=folder).splitlines()
    raised = (result.flags & pq.Flag.ALARM).any(axis=1).argmax()
    assert interrupted[0] == f"alarm pin high at sample {raised}"
    assert printed[0] in interrupted


@pytest.mark.slow
def test_cmake_optimises_the_kernels_unless_the_project_chooses_a_level(tmp_path):
    need_tools("cmake", "gcc")
    export(tmp_path, TUNED)
    (tmp_path / "small.cmake").write_text("add_compile_options(-Os)")

    def level(build_type="", flags="", include=""):
        settings = {"BUILD_TYPE": build_type, "C_FLAGS": flags, "EXPORT_COMPILE_COMMANDS": 1}
        options = [f"-DCMAKE_{name}={value}" for name, value in settings.items()]
        options += [f"-DCMAKE_PROJECT_pq_export_INCLUDE={include}"] * bool(include)
        run("cmake", "-B", "build", *options, folder=tmp_path)
        commands = json.loads((tmp_path / "build/compile_commands.json").read_text())
        [words] = [one["command"].split() for one in commands if "pq_monitor.c" in one["file"]]
        return [word for word in words if word.startswith("-O")][-1:]

    assert level() == ["-O2"]
    assert level(build_type="Debug") == []
    assert level(flags="-g -O1") == ["-O1"]
    assert level(include=tmp_path / "small.cmake") == ["-Os"]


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


@pytest.mark.slow
def test_the_image_to_flash_starts_with_its_vector_table(tmp_path):
    need_target("stm32f4")
    export(tmp_path, DEFAULT_CONFIG, image="stm32f4")
    raw = (tmp_path / "board/stm32f4.bin").read_bytes()
    stack, reset = np.frombuffer(raw[:8], "<u4")
    assert 0x20000000 < stack <= 0x20018000
    assert 0x08000000 < reset < 0x08000000 + len(raw) <= 0x08040000
    assert reset % 2 == 1  # Thumb


def add_to_manifest(folder, name, content):
    manifest = json.loads((folder / "pq_manifest.json").read_text())
    manifest["files"][name] = hashlib.sha256(content).hexdigest()
    (folder / "pq_manifest.json").write_text(json.dumps(manifest))


def ship_earlier(folder, name, content=b"int old;\n"):
    """Make it look as if the export in this folder had written that file."""
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_bytes(content)
    add_to_manifest(folder, name, content)
    return folder / name


@pytest.fixture(scope="module")
def first_export(tmp_path_factory):
    made = tmp_path_factory.mktemp("export")
    export(made, DEFAULT_CONFIG, board_app=True)
    return made


@pytest.fixture
def folder(first_export, tmp_path):
    return shutil.copytree(first_export, tmp_path / "firmware")


@pytest.mark.parametrize("options", [[], ["--board-app"]])
def test_a_second_export_removes_what_it_dropped_and_nothing_of_the_users(folder, options, capsys):
    for name in ("pq/notes.txt", "pq/pq_mine.c", "board/ports/mine.c"):
        (folder / name).write_text("mine")
    expected = contents(folder)
    for name in ("pq/pq_old.c", "board/old/old.c", "board/app.c"):
        ship_earlier(folder, name)
    assert main(["export", str(folder), *options]) == 0
    assert contents(folder) == expected
    assert not (folder / "board/old").exists()
    printed = capsys.readouterr()
    assert f"Removed {folder / 'pq/pq_old.c'}" in printed.out
    assert not printed.err


def test_a_dropped_file_that_was_edited_is_kept_with_a_warning_each_time(folder, capsys):
    old = ship_earlier(folder, "pq/pq_old.c")
    old.write_text("mine")
    assert main(["export", str(folder)]) == 0
    assert f"warning: kept {old}, which is no longer" in capsys.readouterr().err
    with pytest.warns(UserWarning, match="has been edited"):
        export(folder, TUNED)
    assert old.read_text() == "mine"


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"])
def test_an_export_of_the_first_release_is_cleaned_without_a_manifest(tmp_path, line_end):
    """The released header is in the test's own folder, as the package may drop it."""
    released = Path(__file__).with_name("pq_ud-0.1.0.h.txt").read_bytes().replace(b"\r\n", b"\n")
    (tmp_path / "pq").mkdir()
    (tmp_path / "pq/pq_ud.h").write_bytes(released.replace(b"\n", line_end))
    (tmp_path / "pq/pq_watch.c").write_text("edited")
    (tmp_path / "pq/pq_mine.c").write_text("mine")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "pyembedpq.hil.export.contents.kernel_sources", lambda _: {"pq/pq_new.c": b""}
        )
        with pytest.warns(UserWarning, match=r"pq_watch\.c.*has been edited"):
            export(tmp_path, TUNED)
    left = {path.name for path in (tmp_path / "pq").iterdir()}
    assert left == {"pq_new.c", "pq_watch.c", "pq_mine.c"}


def test_an_edit_in_board_is_replaced_only_on_request(folder):
    port = ship_earlier(folder, "board/ports/stm32f4.c")
    port.write_text("mine")
    with pytest.warns(UserWarning, match="--board-app replaces it"):
        export(folder, TUNED)
    assert port.read_text() == "mine"
    with pytest.warns(UserWarning, match="which you had edited"):
        export(folder, TUNED, board_app=True)
    assert port.read_bytes() == (source_folder("firmware_sim") / "ports/stm32f4.c").read_bytes()


def test_each_edit_that_is_replaced_is_kept_in_a_copy(folder):
    for text in ("first", "second"):
        (folder / "pq/pq_math.h").write_text(text)
        with pytest.warns(UserWarning, match=r"yours is now .*pq_math\.h\.orig"):
            export(folder, TUNED)
    export(folder, TUNED)
    assert [path.read_text() for path in sorted(folder.glob("pq/*.orig*"))] == ["first", "second"]


def test_a_board_folder_of_the_users_own_is_left_alone(folder):
    shutil.rmtree(folder / "board")
    export(folder, TUNED)
    (folder / "board").mkdir()
    (folder / "board/app.c").write_text("mine")
    export(folder, TUNED)
    with pytest.raises(pq.InputError, match=r"app\.c was not made by export"):
        export(folder, TUNED, board_app=True)
    assert contents(folder / "board") == {Path("app.c"): b"mine"}


@pytest.mark.slow
def test_an_earlier_image_is_rebuilt(folder):
    need_target("stm32f4")
    image = ship_earlier(folder, "board/stm32f4.elf")
    export(folder, TUNED)
    assert image.read_bytes().startswith(b"\x7fELF")


def test_an_earlier_image_is_kept_with_a_warning_if_its_compiler_is_missing(folder, monkeypatch):
    image = ship_earlier(folder, "board/stm32f4.elf", b"old")
    monkeypatch.setenv("PATH", "")
    with pytest.warns(UserWarning, match="--image stm32f4 replaces it"):
        export(folder, TUNED)
    assert image.read_bytes() == b"old"


@pytest.mark.filterwarnings("ignore:kept .* lies behind a link")
def test_a_manifest_removes_nothing_outside_pq_and_board(folder):
    outside = folder.parent / "mine.c"
    (folder / "pq/up").symlink_to(folder.parent)
    for path in (outside, folder / "main.c"):
        path.write_bytes(b"mine")
    for name in ("../mine.c", "pq/../../mine.c", str(outside), "pq/up/mine.c", "main.c", "pq/\0"):
        add_to_manifest(folder, name, b"mine")
    export(folder, TUNED)
    assert outside.read_bytes() == (folder / "main.c").read_bytes() == b"mine"


def test_a_link_to_a_users_file_is_not_written_through(folder):
    (folder.parent / "mine").write_text("mine")
    (folder / "pq/LICENSE").unlink()
    (folder / "pq/LICENSE").symlink_to(folder.parent / "mine")
    with pytest.raises(pq.InputError, match="not made by export"):
        export(folder, TUNED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<<<<<<< HEAD", "is damaged"),
        ("[]", "is damaged"),
        ('{"format": 3}', "upgrade pyembedpq"),
        ('{"format": 2, "kernel": "later", "files": {}}', "upgrade pyembedpq"),
    ],
)
def test_a_manifest_that_cannot_be_read_stops_the_export(folder, text, message):
    (folder / "pq_manifest.json").write_text(text)
    with pytest.raises(pq.InputError, match=message):
        export(folder, TUNED)


def test_a_read_only_file_stops_the_export_before_it_changes_anything(folder):
    ship_earlier(folder, "pq/pq_old.c")
    (folder / "pq_config.c").chmod(0o444)
    before = contents(folder)
    with pytest.raises(pq.InputError, match=r"pq_config\.c: it is read-only"):
        export(folder, TUNED)
    assert contents(folder) == before


def test_a_full_disk_leaves_the_earlier_export_as_it_was(folder, monkeypatch):
    ship_earlier(folder, "pq/pq_old.c")
    before, write_bytes = contents(folder), Path.write_bytes

    def fail_on_the_licence(path, content):
        if content.startswith(b"MIT"):
            raise OSError(errno.ENOSPC, "No space left on device")
        return write_bytes(path, content)

    monkeypatch.setattr(Path, "write_bytes", fail_on_the_licence)
    with pytest.raises(pq.InputError, match="LICENSE: No space"):
        export(folder, TUNED)
    assert contents(folder) == before

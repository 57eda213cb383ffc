"""Builds the C once, as a library, and links each Cython module in pyembedpq/_core against it."""

import os
import re
import runpy
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_clib import build_clib
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py
from setuptools.modified import newer_group


def files(*patterns: str) -> list[str]:
    return [path.as_posix() for pattern in patterns for path in sorted(Path().glob(pattern))]


HEADERS = files(
    "csrc/**/*.h", "firmware_sim/*.h", "firmware_sim/kernels/*.h", "pyembedpq/_core/*.h"
)
INCLUDE_FOLDERS = sorted({os.path.dirname(header) for header in HEADERS})
COMMON_INPUTS = [*HEADERS, "firmware_sim/registry.c", "setup.py"]  # a change rebuilds everything
ADAPTERS = files("firmware_sim/kernels/*.c")
LIBRARY = [*files("csrc/**/*.c", "pyembedpq/_core/*.c", "firmware_sim/adapter.c"), *ADAPTERS]
SIM = files("firmware_sim/app.c", "firmware_sim/frame.c", "firmware_sim/ports/sim.c")
LIBRARY_NAME = "pyembedpq_c"  # the linker would take "pq" for PostgreSQL's, where that is installed
SHIPPED_SOURCES = ["csrc", "firmware_sim"]


def version() -> str:
    header = Path("csrc/pq.h").read_text(encoding="utf-8")
    return ".".join(re.findall(r"#define PQ_VERSION_(?:MAJOR|MINOR|PATCH) (\d+)", header))


def library_flags(compiler_type: str) -> list[str]:
    """Equal bits need unfused arithmetic. AVX2 is chosen at run time, so there is no -march."""
    if compiler_type == "msvc":
        return ["/O2", "/std:c11", "/fp:precise"]
    return ["-O3", "-std=c99", "-ffp-contract=off", "-fno-fast-math", "-fvisibility=hidden", "-g0"]


def binding_flags(compiler_type: str) -> list[str]:
    """The Cython modules do no arithmetic, and build much faster with little optimisation."""
    return [] if compiler_type == "msvc" else ["-Og", "-g0"]


def write_registry(folder: str) -> str:
    """A source that lists every adapter, since MSVC cannot define a function-like macro by flag."""
    names = [Path(adapter).stem for adapter in ADAPTERS]
    listed, quoted = (" ".join(map(form.format, names)) for form in ("X({})", '"{}",'))
    text = (
        f"#define PQ_APP_KERNELS(X) {listed}\n"
        '#include "registry.c"\n'
        f"const char *const pq_adapter_names[] = {{{quoted} NULL}};\n"
    )
    source = Path(folder, "every_adapter.c")
    if not source.exists() or source.read_text(encoding="utf-8") != text:
        source.parent.mkdir(parents=True, exist_ok=True)
        source.write_text(text, encoding="utf-8")
    return str(source)


class BuildLibrary(build_clib):
    """Compiles on every core, and only what has changed."""

    def compile(self, source: str) -> str:
        (made,) = self.compiler.object_filenames([source], output_dir=self.build_temp)
        if self.force or newer_group([source, *COMMON_INPUTS], made):
            self.compiler.compile(
                [source],
                output_dir=self.build_temp,
                include_dirs=INCLUDE_FOLDERS,
                extra_postargs=library_flags(self.compiler.compiler_type),
            )
        return made

    def build_libraries(self, libraries: list[tuple[str, dict[str, list[str]]]]) -> None:
        for name, library in libraries:
            objects = [self.compile(write_registry(self.build_temp))]  # alone: it sets MSVC up
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                objects += pool.map(self.compile, library["sources"])
            archive = self.compiler.library_filename(name, output_dir=self.build_clib)
            Path(archive).unlink(missing_ok=True)  # or it would keep the objects of removed files
            self.compiler.create_static_lib(objects, name, output_dir=self.build_clib)


class BuildExtensions(build_ext):
    def run(self) -> None:
        self.run_command("build_clib")
        self.parallel = self.parallel or os.cpu_count()
        super().run()

    def build_extensions(self) -> None:
        # MSVC sets itself up on its first use, which two threads must not do at once.
        if self.compiler.compiler_type == "msvc" and not self.compiler.initialized:
            self.compiler.initialize()
        super().build_extensions()

    def build_extension(self, module: Extension) -> None:
        module.extra_compile_args = binding_flags(self.compiler.compiler_type)
        super().build_extension(module)


def write_alias_stubs(root: Path) -> None:
    """Type checkers cannot follow the table of aliases, so they get a stub for each row."""
    aliases = runpy.run_path("pyembedpq/_aliases.py")["ALIASES"]
    for alias, homes in aliases.items():
        is_package = any(other.startswith(f"{alias}.") for other in aliases)
        stub = root.joinpath(*alias.split("."), "__init__" * is_package).with_suffix(".pyi")
        stub.parent.mkdir(parents=True, exist_ok=True)
        stub.write_text("".join(f"from {home} import *\n" for home in homes), encoding="utf-8")


class BuildPackage(build_py):
    """Ships the C sources, which `export` and `hil --target` need after installation."""

    def run(self) -> None:
        package = Path(self.build_lib, "pyembedpq")
        if package.is_dir() and not package.samefile("pyembedpq"):
            shutil.rmtree(package)  # or the modules of an earlier version would be shipped too
        super().run()
        for folder in SHIPPED_SOURCES:
            shutil.copytree(folder, package / "_sources" / folder, dirs_exist_ok=True)
        shutil.copy("LICENSE", package / "_sources")
        write_alias_stubs(Path(self.build_lib))


def extensions() -> list[Extension]:
    modules = {
        Path(source).stem: Extension(
            f"pyembedpq._core.{Path(source).stem}",
            [source],
            include_dirs=INCLUDE_FOLDERS,
            depends=COMMON_INPUTS + LIBRARY,
        )
        for source in files("pyembedpq/_core/*.pyx")
    }
    modules["sim"].sources += SIM
    modules["sim"].define_macros += [("PQ_SIM_NO_MAIN", "1")]
    if not hasattr(os, "openpty"):  # which `sim` needs, and Windows lacks
        del modules["sim"]
    return list(modules.values())


if __name__ == "__main__":
    setup(
        version=version(),
        libraries=[(LIBRARY_NAME, {"sources": LIBRARY})],
        ext_modules=cythonize(
            extensions(),
            build_dir="build/cython",
            compiler_directives={"language_level": 3, "binding": False, "auto_pickle": False},
        ),
        cmdclass={
            "build_clib": BuildLibrary,
            "build_ext": BuildExtensions,
            "build_py": BuildPackage,
        },
    )

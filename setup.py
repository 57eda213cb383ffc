"""Builds the C kernels once, and links each Cython module in pyembedpq/_core against them."""

import os
import shutil
from glob import glob
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

# Equal bits need unfused arithmetic. AVX2 is chosen at run time, so there is no -march.
EXACT = ["-ffp-contract=off", "-fno-fast-math", "-g0"]
HEADERS = sorted(glob("csrc/*.h"))
KERNELS = sorted(glob("csrc/*.c"))
SHIPPED_SOURCES = ["csrc", "firmware_sim"]


class BuildExtensions(build_ext):
    def run(self) -> None:
        self.run_command("build_clib")
        self.parallel = self.parallel or os.cpu_count()
        super().run()


class BuildPackage(build_py):
    """Ships the C sources, which `export` and `hil --target` need after installation."""

    def run(self) -> None:
        super().run()
        for folder in filter(os.path.isdir, SHIPPED_SOURCES):
            target = Path(self.build_lib, "pyembedpq", "_sources", folder)
            shutil.rmtree(target, ignore_errors=True)
            shutil.copytree(folder, target)
        shutil.copy("LICENSE", Path(self.build_lib, "pyembedpq", "_sources"))


def extension(source: Path) -> Extension:
    """Host-only C for the module NAME.pyx lies beside it as NAME_*.c."""
    own_c = sorted(glob(f"pyembedpq/_core/{source.stem}_*.c"))
    module = Extension(
        f"pyembedpq._core.{source.stem}",
        [source.as_posix(), *own_c],
        include_dirs=["csrc", "firmware_sim", "pyembedpq/_core"],
        depends=HEADERS + KERNELS,
        extra_compile_args=["-O2" if own_c else "-O1", *EXACT],  # mere glue builds faster at -O1
    )
    if source.stem == "board":  # the board application, with every kernel's adapter
        adapters = sorted(glob("firmware_sim/kernels/*.c"))
        module.sources += [*sorted(glob("firmware_sim/*.c")), "firmware_sim/ports/sim.c", *adapters]
        module.depends += glob("firmware_sim/*.h")
        names = " ".join(f"X({Path(adapter).stem})" for adapter in adapters)
        module.define_macros += [("PQ_APP_KERNELS(X)", names), ("PQ_SIM_NO_MAIN", "1")]
    return module


setup(
    libraries=[
        (
            "pq",
            {
                "sources": KERNELS,
                "obj_deps": {"": HEADERS},
                "cflags": ["-std=c99", "-O3", "-fvisibility=hidden", *EXACT],
            },
        )
    ],
    ext_modules=cythonize(
        [extension(source) for source in sorted(Path("pyembedpq/_core").glob("*.pyx"))],
        build_dir="build/cython",
        compiler_directives={"language_level": 3, "boundscheck": False, "wraparound": False},
    ),
    cmdclass={"build_ext": BuildExtensions, "build_py": BuildPackage},
)

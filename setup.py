"""Builds the modules that are written in Cython's pure-Python mode. The rest of the metadata is in pyproject.toml.

HPE_SANITIZE=1 builds them with AddressSanitizer and UBSan, which check every access and every integer overflow.
"""

import multiprocessing
import os
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from Cython.Compiler import Errors
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError

SOURCE = Path("solvers")
DIRECTIVES = {
    "language_level": 3,
    "infer_types": True,
    "cdivision": True,
    "cpow": True,
    "auto_pickle": False,
    "legacy_implicit_noexcept": True,
}
# These let loops with square roots and comparisons be vectorised. Unlike -ffast-math, they change no result.
FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math"]
CHECKS = ["-O1", "-g1", "-fno-wrapv", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
SANITIZER = CHECKS if os.environ.get("HPE_SANITIZE") else []
ADVICE = """hpe-model could not compile its C extensions: it needs a C compiler and Python's header files.
Install them with `apt install gcc python3-dev` (Linux), `xcode-select --install` (macOS) or Visual C++ (Windows)."""


def needs_compiler() -> bool:
    """Whether the compiler that setuptools would call is missing. On Windows it finds Visual Studio by itself."""
    command = os.environ.get("CC") or sysconfig.get_config_var("CC")
    return sys.platform != "win32" and not (command and shutil.which(shlex.split(command)[0]))


def compiler_requirement() -> list[str]:
    return ["ziglang>=0.13"] if needs_compiler() else []


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class BuildExtensions(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or usable_cores()
        if self.inplace:  # an editable install would use a temporary folder, and so compile everything each time
            self.build_lib = f"build/lib.{self.plat_name}-{sys.implementation.cache_tag}"

    def run(self) -> None:
        self.translate()
        for folder in (Path(self.build_lib), SOURCE) if self.inplace else (Path(self.build_lib),):
            self.remove_obsolete(folder)
        if needs_compiler():
            zig = f"{shlex.quote(sys.executable)} -m ziglang cc"
            undefined = "-undefined dynamic_lookup" if sys.platform == "darwin" else ""
            os.environ.update(CC=zig, LDSHARED=f"{zig} -shared {undefined}", CFLAGS="-DNDEBUG -fwrapv -mcpu=baseline")
        try:
            super().run()
        except (CCompilerError, ExecError, PlatformError) as error:
            raise SystemExit(f"{error}\n\n{ADVICE}") from error

    def translate(self) -> None:
        """Write the C file of each module whose source, .pxd files or settings have changed."""
        settings, record = repr((DIRECTIVES, FLAGS, SANITIZER)), Path("build/cython/settings.txt")
        Errors.LEVEL = 3  # or Cython remarks on every declaration that `legacy_implicit_noexcept` applies to
        if can_fork := sys.platform == "linux":  # only a forked worker inherits that level
            multiprocessing.set_start_method("fork", force=True)
        translated = cythonize(
            self.extensions,
            include_path=[str(SOURCE)],
            build_dir="build/cython",
            compiler_directives=DIRECTIVES,
            nthreads=self.parallel if can_fork else 0,
            force=record.exists() and record.read_text() != settings,
            quiet=True,
        )
        record.write_text(settings)
        sources = {extension.name: extension.sources for extension in translated}
        for extension in self.extensions:
            extension.sources = sources[extension.name]

    def remove_obsolete(self, folder: Path) -> None:
        """Python prefers a compiled module to its source, even if that is no longer compiled or has been deleted."""
        current = {folder / self.get_ext_filename(extension.name) for extension in self.extensions}
        for path in set(folder.rglob(f"*{sysconfig.get_config_var('EXT_SUFFIX')}")) - current:
            path.unlink()

    def build_extension(self, extension: Extension) -> None:
        if self.compiler.compiler_type != "msvc":
            extension.extra_compile_args, extension.extra_link_args = [*FLAGS, "-g0", *SANITIZER], SANITIZER
        super().build_extension(extension)


def extensions() -> list[Extension]:
    """A module is compiled if it imports Cython."""
    paths = [path for path in sorted(SOURCE.rglob("*.py")) if "\nimport cython\n" in path.read_text("utf-8")]
    return [
        Extension(
            ".".join(path.relative_to(SOURCE).with_suffix("").parts),
            [path.as_posix()],
            include_dirs=[np.get_include()],
            define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION"), ("CYTHON_CLINE_IN_TRACEBACK", "0")],
        )
        for path in paths
    ]


if __name__ == "__main__":
    setup(
        packages=find_packages(str(SOURCE)) + find_packages(include=["hpe_model*"]),
        ext_modules=extensions(),
        cmdclass={"build_ext": BuildExtensions},
        setup_requires=compiler_requirement(),
    )

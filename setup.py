"""Builds the node's compiled modules. Everything else is in pyproject.toml.

Those are every `.pyx` file, and every `.py` file that has a `.pxd` file beside it.
"""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

SOURCE_ROOT = Path("node")
# Unbound, compiled methods are builtins, which the interpreter calls by a shorter path.
NATIVE = {"cdivision": True, "binding": False}
# A Python module must mean the same compiled or not, and `@command` reads its functions' signatures.
PYTHON = {"cdivision": False, "binding": True}


def compiled(paths: list[Path], directives: dict[str, bool], optimization: str) -> list[Extension]:
    extensions = [
        Extension(
            ".".join(path.relative_to(SOURCE_ROOT).with_suffix("").parts),
            [str(path)],
            # Python's own -O3 -g makes the build much slower. CFLAGS, if set, has the say.
            extra_compile_args=[] if "CFLAGS" in os.environ else [optimization, "-g0"],
        )
        for path in sorted(paths)
    ]
    return cythonize(
        extensions,
        build_dir="build",
        nthreads=os.cpu_count(),
        include_path=[str(SOURCE_ROOT)],
        compiler_directives={"language_level": 3, "auto_pickle": False, **directives},
    )


declared = (path.with_suffix(".py") for path in SOURCE_ROOT.rglob("*.pxd"))
setup(
    ext_modules=compiled(list(SOURCE_ROOT.rglob("*.pyx")), NATIVE, "-O2")
    + compiled(list(filter(Path.exists, declared)), PYTHON, "-O1"),
    options={"build_ext": {"parallel": os.cpu_count()}},
)

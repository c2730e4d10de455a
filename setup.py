"""Builds the node's compiled modules. Everything else is in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

SOURCE_ROOT = Path("node")

extensions = [
    Extension(
        ".".join(path.relative_to(SOURCE_ROOT).with_suffix("").parts),
        [str(path)],
        # Python's own -O3 -g makes the build much slower. CFLAGS, if set, has the say.
        extra_compile_args=[] if "CFLAGS" in os.environ else ["-O2", "-g0"],
    )
    for path in sorted(SOURCE_ROOT.rglob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build",
        nthreads=os.cpu_count(),
        include_path=[str(SOURCE_ROOT)],
        # Unbound, compiled methods are builtins, which the interpreter calls by a shorter path.
        compiler_directives={"language_level": 3, "cdivision": True, "auto_pickle": False, "binding": False},
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)

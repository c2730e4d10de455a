"""Fuzzes one target: `python -m tests.fuzz TARGET [libFuzzer options]`. Needs atheris and clang.

The node's compiled modules are rebuilt under build/fuzz with AddressSanitizer and coverage. The corpus, and
any input that fails, stay there too.
"""

import importlib
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import atheris

from tests.fuzz import TARGETS

ROOT = Path(__file__).resolve().parents[2]
WORK = ROOT / "build" / "fuzz"
SANITIZED = WORK / "node"
PRELOAD = Path(atheris.path()) / "asan_with_fuzzer.so"

CYTHON = [sys.executable, "-m", "cython", "-3", "-X", "cdivision=True,auto_pickle=False"]
CLANG = ["clang", "-shared", "-fPIC", "-O0", "-g1", "-w", "-fwrapv", "-fsanitize=address,fuzzer-no-link"]
DEFAULTS = ["-max_total_time=60", "-max_len=4096", "-timeout=20", "-malloc_limit_mb=64"]
# Parsers reach no others, and each takes a while to compile.
PACKAGES = ("protocol", "store", "persistence")
# These targets reach no compiled code, so there is nothing for the sanitizer to see.
PURE_PYTHON = ("bus", "nodes_conf")


def build():
    shutil.copytree(ROOT / "node", SANITIZED, dirs_exist_ok=True, ignore=sanitized_here)
    newest_header = max(path.stat().st_mtime for path in SANITIZED.rglob("*.pxd"))
    for source in sorted(SANITIZED.rglob("*.pyx")):
        module, c_file = source.with_suffix(".so"), source.with_suffix(".c")
        built = module.stat().st_mtime if module.exists() else 0
        if source.parent.name in PACKAGES and built < max(source.stat().st_mtime, newest_header):
            print("compiling", source.relative_to(SANITIZED), flush=True)
            subprocess.run([*CYTHON, "-I", SANITIZED, source], check=True)
            subprocess.run([*CLANG, "-I", sysconfig.get_path("include"), c_file, "-o", module], check=True)


def sanitized_here(folder, names):
    return [name for name in names if name.endswith(".so") and Path(folder).name in PACKAGES]


def restart_under_sanitizer():
    environment = {
        "LD_PRELOAD": str(PRELOAD),
        "PYTHONPATH": os.pathsep.join(map(str, (SANITIZED, ROOT))),
        # Python's own pools would hide overruns, and the interpreter never frees everything.
        "PYTHONMALLOC": "malloc",
        "ASAN_OPTIONS": "detect_leaks=0",
    }
    os.execve(sys.executable, [sys.executable, "-m", "tests.fuzz", *sys.argv[1:]], os.environ | environment)


def fuzz(name, options):
    with atheris.instrument_imports(include=["slotkeeper_node"]):
        target = importlib.import_module(f"tests.fuzz.{name}")
    corpus = WORK / "corpus" / name
    corpus.mkdir(parents=True, exist_ok=True)
    for number, sample in enumerate(target.samples(0, 500)):
        (corpus / f"sample-{number}").write_bytes(sample)
    repair = getattr(target, "repair", bytes)
    arguments = [sys.argv[0], *DEFAULTS, f"-artifact_prefix={WORK / name}-", *options, str(corpus)]
    atheris.Setup(arguments, lambda data: target.check(repair(data)))
    atheris.Fuzz()


if len(sys.argv) < 2 or sys.argv[1] not in TARGETS:
    sys.exit(f"usage: python -m tests.fuzz {'|'.join(TARGETS)} [libFuzzer options]")
if sys.argv[1] not in PURE_PYTHON and os.environ.get("LD_PRELOAD") != str(PRELOAD):
    build()
    restart_under_sanitizer()
fuzz(sys.argv[1], sys.argv[2:])

"""The last release, built from this repository's own history, to run beside the present code."""

import fcntl
import os
import shutil
import subprocess
import sys
from pathlib import Path

COMMIT = "04755aa"
REPOSITORY = Path(__file__).parents[2]
FOLDER = REPOSITORY / "build" / f"released-{COMMIT}"


def build():
    """Returns its source folder, with the modules compiled. The first call takes a minute or two."""
    # Asked even if it is built, so that a test without the `history` marker fails everywhere.
    found = subprocess.run(["git", "cat-file", "-e", COMMIT], cwd=REPOSITORY, capture_output=True)
    assert found.returncode == 0, f"this needs a full clone: the release, {COMMIT}, is not in the history"
    FOLDER.parent.mkdir(exist_ok=True)
    with FOLDER.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (FOLDER / "built").exists():
            shutil.rmtree(FOLDER, ignore_errors=True)
            FOLDER.mkdir()
            archive = subprocess.check_output(["git", "archive", COMMIT], cwd=REPOSITORY)
            subprocess.run(["tar", "-x"], input=archive, cwd=FOLDER, check=True)
            compile_in_place = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
            compiled = subprocess.run(compile_in_place, cwd=FOLDER, capture_output=True, text=True)
            assert compiled.returncode == 0, compiled.stderr
            (FOLDER / "built").touch()
    return FOLDER


def prefix():
    """Goes before `slotkeeper-server` or `slotkeeper`, and makes it the released one."""
    folder = build()
    return ("env", f"PYTHONPATH={folder / 'node'}{os.pathsep}{folder / 'operator'}")


if __name__ == "__main__":
    build()

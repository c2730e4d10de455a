"""Runs Redis 7.0's own tests/sentinel with sentinels and data nodes of chosen engines. Needs root.

python -m tests.tcl.sentinel PATH_TO_REDIS_CHECKOUT SENTINEL_ENGINE NODE_ENGINE [UNIT ...]

Run `redis redis` first: the others are scored against the tests that it passed.
"""

import argparse
import re
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from tests.support.servers import ENGINES, PROGRAMS
from tests.tcl.cluster import passed_by_unit, score

_SECONDS = 3600


def run_suite(checkout, sentinel_engine, node_engine, units, log):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copytree(checkout / "tests", folder / "tests")
        # The fixture's second primary never answers. It need not be on another machine for that.
        fixture = folder / "tests/sentinel/tests/includes/sentinel.conf"
        fixture.write_text(re.sub(r"(monitor \w+) \S+ \d+", r"\1 127.0.0.1 1", fixture.read_text()))
        # Five seconds for a process to start are too few on a busy machine.
        for harness in (folder / "tests/instances.tcl", *folder.glob("tests/sentinel/tests/12-*")):
            harness.write_text(re.sub(r"(server_is_up \S+ \S+) 100", r"\1 1200", harness.read_text()))
        (folder / "src").mkdir()
        for program, engine, flag in ("server", node_engine, ""), ("sentinel", sentinel_engine, "--sentinel"):
            wrapper = folder / f"src/redis-{program}"
            wrapper.write_text(f'#!/bin/sh\nexec {shlex.quote(shutil.which(PROGRAMS[engine]))} "$@" {flag}\n')
            wrapper.chmod(0o755)
        chosen = [word for unit in units for word in ("--single", unit)]
        suite = shlex.join(["tclsh", "tests/sentinel/run.tcl", "--dont-clean", *chosen])
        isolated = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc", "sh", "-c"]
        with log.open("w") as output:
            script = f"ip link set lo up && {suite}"
            subprocess.run([*isolated, script], cwd=folder, stdout=output, stderr=output, timeout=_SECONDS)
        shutil.copytree(folder / "tests/sentinel/tmp", log.with_suffix(""), dirs_exist_ok=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("sentinels", choices=ENGINES)
    parser.add_argument("nodes", choices=ENGINES)
    parser.add_argument("units", nargs="*", help="parts of file names, such as 05-manual")
    parser.add_argument("--logs", type=Path, default=Path("build/tcl-sentinel"))
    options = parser.parse_args()
    options.logs.mkdir(parents=True, exist_ok=True)
    log = options.logs / f"{options.sentinels}-{options.nodes}.log"
    baseline = options.logs / "redis-redis.log"
    if log != baseline and not baseline.exists():
        parser.error(f"{baseline} is missing: run with `redis redis` first")
    run_suite(options.checkout, options.sentinels, options.nodes, options.units, log)
    score(passed_by_unit(log), passed_by_unit(baseline))


if __name__ == "__main__":
    main()

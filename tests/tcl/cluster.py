"""Runs Redis 7.0's own tests/cluster with 20 nodes of one engine, or of both in turn. Needs root.

python -m tests.tcl.cluster PATH_TO_REDIS_CHECKOUT {redis,slotkeeper,alternating} [UNIT ...]

A failure ends its unit, so each failed unit is run again on Redis alone, to count the tests that were missed.
"""

import argparse
import re
import shlex
import shutil
import subprocess
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from tests.support.servers import PROGRAMS

# The suite starts each node with the file redis_N/redis.conf.
_WRAPPER = """#!/bin/sh
case "$1" in *[02468]/redis.conf) exec {even} ;; *) exec {odd} ;; esac
"""
_ENGINES = {
    "redis": ("redis", "redis"),
    "slotkeeper": ("slotkeeper", "slotkeeper"),
    "alternating": ("slotkeeper", "redis"),
}
_SLOW_FAILOVER = " --cluster-handover-on-shutdown no --cluster-fast-failover no"
_SECONDS = 2 * 3600


class Outcome(NamedTuple):
    passed: Counter
    complete: bool


def launcher(engine, slow_failover):
    command = f'{shlex.quote(shutil.which(PROGRAMS[engine]))} "$@"'
    return command + _SLOW_FAILOVER if slow_failover and engine == "slotkeeper" else command


def run_suite(options, engines, units, log):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copytree(options.checkout / "tests", folder / "tests")
        # The harness gives a node 5 s to start, which a busy machine does not allow. No test is changed.
        harness = folder / "tests/instances.tcl"
        harness.write_text(re.sub(r"(server_is_up \S+ \$port) 100", r"\1 1200", harness.read_text()))
        runner = folder / "tests/cluster/run.tcl"
        runner.write_text(
            runner.read_text().replace("instances_count 20", f"instances_count {options.nodes}")
        )
        (folder / "src").mkdir()
        (folder / "src/redis-cli").symlink_to(shutil.which("redis-cli"))
        even, odd = (launcher(engine, options.slow_failover) for engine in engines)
        (folder / "src/redis-server").write_text(_WRAPPER.format(even=even, odd=odd))
        (folder / "src/redis-server").chmod(0o755)
        suite = ["tclsh", "tests/cluster/run.tcl", "--dont-clean"]
        suite += [word for unit in units for word in ("--single", unit)]
        # The suite picks its own ports, and its nodes must not outlive it.
        isolated = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc", "sh", "-c"]
        script = f"ip link set lo up && {shlex.join(suite)}"
        with log.open("w") as output:
            subprocess.run([*isolated, script], cwd=folder, stdout=output, stderr=output, timeout=_SECONDS)
        for node_log in folder.glob("tests/cluster/tmp/*/*.txt"):
            shutil.copy(node_log, log.with_name(f"{log.stem}.{node_log.parent.name}.{node_log.name}"))


def passed_by_unit(log):
    text = re.sub(r"\x1b\[[\d;]*m", "", log.read_text(errors="replace"))
    units = {}
    for section in text.split("Testing unit: ")[1:]:
        unit, *tests = re.split(r"^\d\d:\d\d:\d\d> ", section, flags=re.MULTILINE)
        passed = (test for test in tests if re.search(r"OK$", test, re.MULTILINE) and "FAILED" not in test)
        # One unit picks its victims at random, and names them in its tests' names.
        names = Counter(re.sub(r"\d+", "N", test.partition(": ")[0]) for test in passed)
        units[unit.split()[0]] = Outcome(names, complete="FAILED" not in section)
    return units


def score(ours, theirs):
    matched = expected = 0
    for unit, (passed, complete) in ours.items():
        wanted = passed if complete else theirs[unit].passed
        matched, expected = matched + (passed & wanted).total(), expected + wanted.total()
        print(f"{unit}: {(passed & wanted).total()} of {wanted.total()}")
        for name in wanted - passed:
            print(f"    missed: {name}")
    print(f"{matched} of {expected} ({matched / max(expected, 1):.1%})")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("engines", choices=_ENGINES)
    parser.add_argument("units", nargs="*", help="parts of file names, such as 03-failover")
    parser.add_argument("--nodes", type=int, default=20, help="most units leave ten of the 20 idle")
    parser.add_argument("--slow-failover", action="store_true", help="no handover and no fast failover")
    parser.add_argument("--logs", type=Path, default=Path("build/tcl-cluster"))
    options = parser.parse_args()
    options.logs.mkdir(parents=True, exist_ok=True)
    log = options.logs / f"{options.engines}.log"
    run_suite(options, _ENGINES[options.engines], options.units, log)
    ours, theirs = passed_by_unit(log), {}
    if failed := [unit for unit, outcome in ours.items() if not outcome.complete]:
        baseline = log.with_stem(f"{log.stem}-baseline")
        run_suite(options, _ENGINES["redis"], failed, baseline)
        theirs = passed_by_unit(baseline)
    score(ours, theirs)
    print(f"The suite's output is in {log}")


if __name__ == "__main__":
    main()

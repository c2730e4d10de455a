"""Runs Redis's own Tcl units against a node and against redis-server, and lists what only Redis passes.

python -m tests.tcl.units PATH_TO_REDIS_CHECKOUT [unit/type/list ...]

The checkout is of 7.0 or 7.2, and the first redis-server on the PATH should be of the same line.
"""

import argparse
import re
import shutil
import subprocess
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path

from tests.support.ports import free_port
from tests.support.servers import ENGINES, Servers

_GENERAL_UNITS = (
    "keyspace expire scan multi scripting functions pubsub pubsubshard dump sort bitops bitfield geo"
    " hyperloglog protocol pause"
)
_PASSED = re.compile(r"^\[ok\]: (.*?)(?: \(\d+ ms\))?$", re.MULTILINE)
_SECONDS_PER_UNIT = 900
# The suite listens for its own workers on one of the 32 ports below --baseport.
_SUITE_PORTS = 33


def run_unit(checkout, unit, engine, logs, skipped):
    """The names of the tests that passed."""
    with tempfile.TemporaryDirectory() as folder, Servers(folder) as servers:
        shutil.copytree(checkout / "tests", Path(folder, "tests"))
        server = servers.start(engine, enable_protected_configs="yes")
        log = logs / f"{unit.replace('/', '-')}.{engine}.log"
        with log.open("w") as output:
            command = f"tclsh tests/test_helper.tcl --host 127.0.0.1 --port {server.port} --durable"
            command += (
                f" --ignore-encoding --baseport {free_port(_SUITE_PORTS) + _SUITE_PORTS} --single {unit}"
            )
            words = command.split()
            for name in skipped if engine == "slotkeeper" else ():
                words += ["--skiptest", name]
            subprocess.run(words, cwd=folder, stdout=output, stderr=output, timeout=_SECONDS_PER_UNIT)
    return Counter(_PASSED.findall(re.sub(r"\x1b\[[\d;]*m", "", log.read_text(errors="replace"))))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("units", nargs="*")
    parser.add_argument("--logs", type=Path, default=Path("build/tcl"))
    parser.add_argument("--engine", choices=ENGINES, help="run only this one and count its passes")
    parser.add_argument(
        "--skip",
        action="append",
        default=[],
        help="a test whose failure would spoil later ones. It counts as missed",
    )
    options = parser.parse_args()
    run = partial(run_unit, options.checkout, logs=options.logs, skipped=options.skip)
    options.logs.mkdir(parents=True, exist_ok=True)
    type_units = sorted(
        f"unit/type/{path.stem}" for path in (options.checkout / "tests/unit/type").glob("*.tcl")
    )
    matched = expected = 0
    for unit in options.units or type_units + [f"unit/{name}" for name in _GENERAL_UNITS.split()]:
        if options.engine:
            print(f"{unit}: {run(unit, options.engine).total()} passed")
            continue
        ours, theirs = (run(unit, engine) for engine in ENGINES)
        matched, expected = matched + (ours & theirs).total(), expected + theirs.total()
        print(f"{unit}: {(ours & theirs).total()} of {theirs.total()}", flush=True)
        for name in theirs - ours:
            print(f"    missed: {name}")
    if expected:
        print(f"{matched} of {expected} ({matched / expected:.1%})")
    print(f"The suite's output is in {options.logs}")


if __name__ == "__main__":
    main()

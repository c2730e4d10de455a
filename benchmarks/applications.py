"""Real libraries at their usual work: BullMQ's jobs, and pages that Django serves from django-redis.

python -m benchmarks.applications
"""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.figures import CONTENDERS, Figure, alternate, show
from benchmarks.throughput import LOAD_CORE, ROUNDS, cpu_seconds, pinned
from tests.support.servers import Server

PROGRAMS = Path(__file__).parent / "programs"
BUILT = Path(__file__).parents[1] / "build/benchmarks"
# Name: (its unit, how many, the program)
APPLICATIONS = {
    "BullMQ": ("jobs", 20_000, ("node", BUILT / "jobs.mjs")),
    "django-redis": ("pages", 5000, (sys.executable, BUILT / "pages.py")),
}


def install() -> None:
    shutil.copytree(PROGRAMS, BUILT, dirs_exist_ok=True)
    run = partial(subprocess.run, cwd=BUILT, check=True, stdout=subprocess.DEVNULL, timeout=600)
    run(["npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund"])
    run([sys.executable, "-m", "pip", "install", "--no-deps", "-U", "-t", "lib", "-r", "requirements.txt"])


def trial(server: Server, count: int, program: tuple[object, ...]) -> dict[str, float]:
    server("FLUSHALL")
    command = [*LOAD_CORE, *map(str, (*program, server.port, count))]
    before = cpu_seconds(server)
    seconds = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": f"{BUILT}/lib"}, timeout=600)
    return {"rate": count / float(seconds), "per_cpu": count / (cpu_seconds(server) - before)}


def measure() -> Iterator[Figure]:
    install()
    with pinned() as (_, nodes):
        for name, (unit, *work) in APPLICATIONS.items():
            medians = alternate(lambda engine, w=work: trial(nodes[engine], *w), ROUNDS, CONTENDERS)
            yield Figure(name, f"{unit}/s", *medians["rate"], higher_is_better=True, headline=True)
            yield Figure(name, f"{unit}/CPU s", *medians["per_cpu"], higher_is_better=True)


if __name__ == "__main__":
    show(measure())

"""A PATH on which a test finds only what it has declared, whatever else the machine has."""

import os
import shlex
import shutil
import sys
from pathlib import Path

from tests.needs import NEEDS

#: What every Linux has. A test that calls anything else must have a need that lists it.
BASICS = ("cat", "env", "mv", "sed", "sh", "sleep", "wc")


class Programs:
    def __init__(self, folder, path):
        self._folder = Path(folder)
        self._path = path
        self._misuses = self._folder / "misuses"

    def path_for(self, needs):
        folder = self._folder / "-".join(["bin", *sorted(needs)])
        if not folder.exists():
            self._fill(folder, needs)
        rest = [self._path] if any(NEEDS[need].builds for need in needs) else []
        return os.pathsep.join([str(folder), str(Path(sys.executable).parent), *rest])

    def take_misuses(self):
        """The undeclared programs that were called since the last time, each with its need."""
        if not self._misuses.exists():
            return {}
        lines = self._misuses.read_text().splitlines()
        self._misuses.unlink()
        return dict(line.split() for line in lines)

    def _fill(self, folder, needs):
        folder.mkdir()
        for program in BASICS:
            self._link(folder, program)
        for name, need in NEEDS.items():
            for program in need.programs:
                if name in needs:
                    self._link(folder, program)
                else:
                    self._forbid(folder / program, name)

    def _link(self, folder, program):
        if found := shutil.which(program, path=self._path):
            (folder / program).symlink_to(Path(found).absolute())

    def _forbid(self, stand_in, need):
        """It leaves a note, since its caller may be a distant process, or may expect a failure."""
        note = f"echo {stand_in.name} {need} >>{shlex.quote(str(self._misuses))}"
        stand_in.write_text(f"#!/bin/sh\n{note}\nexit 127\n")
        stand_in.chmod(0o755)

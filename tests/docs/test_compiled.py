"""The rules that CONTRIBUTING.md gives for Python modules that are compiled."""

import importlib
import re
from pathlib import Path

import pytest

NODE = Path(__file__).parents[2] / "node"
DECLARATIONS = sorted(path for path in NODE.rglob("*.pxd") if path.with_suffix(".py").exists())


def test_the_handlers_of_strings_are_among_them():
    assert NODE / "slotkeeper_node/commands/strings.pxd" in DECLARATIONS


@pytest.mark.parametrize("path", DECLARATIONS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_it_is_compiled_and_hides_nothing_from_python(path):
    module = importlib.import_module(".".join(path.relative_to(NODE).with_suffix("").parts))
    assert module.__file__.endswith(".so")
    assert re.findall(r"^ +cdef (?!public ).*", path.read_text(), re.MULTILINE) == []

import re
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import pytest

from slotkeeper_node.server.common_parts import CommonParts
from slotkeeper_node.server.core import Core

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/architecture.md").read_text()


def listed_names():
    section = PAGE.partition("\n## Public Python API\n")[2].partition("\n## ")[0]
    _, _, *rows = [line.split("|") for line in section.splitlines() if line.startswith("|")]
    return [
        (module.strip(" `"), name.strip(" `")) for _, module, names, *_ in rows for name in names.split(",")
    ]


@pytest.mark.parametrize(("module", "name"), listed_names())
def test_a_public_name_can_be_imported(module, name):
    attrgetter(name)(import_module(module))


def test_every_import_that_the_docs_show_is_public():
    pages = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *(ROOT / "docs").glob("*.md")]
    shown = {
        (module, name.strip())
        for page in pages
        for module, names in re.findall(r"^from (slotkeeper_\S+) import (.+)", page.read_text(), re.MULTILINE)
        for name in names.split(",")
    }
    assert shown
    assert shown <= set(listed_names())


def test_the_common_parts_keep_their_released_name():
    assert Core is CommonParts


def test_the_files_that_the_page_names_exist():
    homes = [ROOT, ROOT / "node/slotkeeper_node", ROOT / "operator/slotkeeper_operator"]
    named = re.findall(r"`(\w+/[\w/.]*)`", PAGE)
    assert named
    assert [path for path in named if not any((home / path).exists() for home in homes)] == []

import re
from pathlib import Path

TESTS = Path(__file__).parents[1]


def test_every_row_of_the_table_of_accidents_names_tests_that_exist():
    section = (TESTS.parent / "docs/durability.md").read_text().split("\n## ")[1]
    _, _, *rows = [line for line in section.splitlines() if line.startswith("|")]
    assert rows
    for row in rows:
        named = re.findall(r"`([\w/]+\.py)::(\w+)`", row)
        assert named, row
        for path, name in named:
            assert f"def {name}(" in (TESTS / path).read_text(), row

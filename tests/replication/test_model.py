"""Checks every state of the protocol's model with spin."""

import subprocess
from pathlib import Path

import pytest

pytestmark = pytest.mark.toolchains

MODEL = Path(__file__).with_name("durability.pml")
ADMISSION, REISSUE = "LATER_TICKET=1", "LATER_TICKET=2"


def verify(folder, *defines):
    for command in (
        ["spin", *(f"-D{define}" for define in defines), "-a", MODEL],
        ["cc", "-w", "-DSAFETY", "-DNOREDUCE", "-o", "pan", "pan.c"],
    ):
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return subprocess.run(["./pan", "-w20"], cwd=folder, capture_output=True, text=True).stdout


@pytest.mark.parametrize("scenario", [ADMISSION, REISSUE])
def test_no_primary_lacks_an_acknowledged_write(tmp_path, scenario):
    report = verify(tmp_path, scenario)
    assert "errors: 0" in report
    assert "too small" not in report
    assert "not completed" not in report


@pytest.mark.parametrize("rule", ["VOTERS_RULE", "BINDING_VOTES", "ANNOUNCING"])
def test_each_rule_is_needed(tmp_path, rule):
    assert "assertion violated" in verify(tmp_path, ADMISSION, f"WITHOUT_{rule}")


def test_three_primaries_in_a_row_can_acknowledge_writes(tmp_path):
    assert "assertion violated (acknowledged!=" in verify(tmp_path, ADMISSION, "DENY_PROGRESS")

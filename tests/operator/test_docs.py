import re
from pathlib import Path

import slotkeeper_operator
from slotkeeper_operator.steps import Step

DOCS = Path(__file__).resolve().parents[2] / "docs"


def test_every_step_and_every_problem_is_documented():
    source = "".join(path.read_text() for path in Path(slotkeeper_operator.__file__).parent.rglob("*.py"))
    problems = set(re.findall(r'Problem\(\s*"(\w+)"', source))
    assert "DataLost" in problems
    degraded, conditions = (DOCS / "degraded.md").read_text(), (DOCS / "conditions.md").read_text()
    assert [reason for reason in problems if reason not in degraded] == []
    assert [step.reason for step in Step.__subclasses__() if f"`{step.reason}`" not in conditions] == []

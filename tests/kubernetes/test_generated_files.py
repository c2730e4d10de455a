import pytest
import yaml

from charts.generate import ROOT, files
from slotkeeper_operator.spec import parse_manifest

EXAMPLES = sorted((ROOT / "manifests/examples").glob("*.yaml"))


@pytest.mark.parametrize("path", files.from_models())
def test_a_generated_file_is_up_to_date(path):
    assert (ROOT / path).read_text() == files.from_models()[path], "run `make manifests`"


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_is_valid_and_an_end_to_end_test_applies_it(path):
    parse_manifest(yaml.safe_load(path.read_text()))
    suite = "".join(module.read_text() for module in (ROOT / "tests/e2e").glob("*.py"))
    assert f'example("{path.stem}"' in suite

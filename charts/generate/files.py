"""Each generated file's text, by its path in the repository."""

import re
import subprocess

import yaml

from charts.generate import NOTICE, ROOT, crd, reference

_PREAMBLE = """\
# DELETING THIS FILE'S OBJECTS DELETES EVERY RedisCluster, because the CRD is among them.
# To remove only the operator: kubectl -n slotkeeper delete deployment slotkeeper
apiVersion: v1
kind: Namespace
metadata:
  name: slotkeeper
  labels: {pod-security.kubernetes.io/enforce: restricted}
"""


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


def _yaml(document: object) -> str:
    return f"# {NOTICE}\n" + yaml.dump(document, Dumper=_Dumper, sort_keys=False, width=100)


def from_models() -> dict[str, str]:
    return {
        "charts/slotkeeper/crds/redisclusters.yaml": _yaml(crd.definition()),
        "charts/slotkeeper/crds/redisbackups.yaml": _yaml(crd.backup_definition()),
        "charts/slotkeeper/files/config-rules.yaml": _yaml(crd.config_rules()),
        "docs/manifest.md": reference.page(),
    }


def from_chart() -> dict[str, str]:
    """Needs `helm`."""
    command = [
        "helm",
        "template",
        "slotkeeper",
        "charts/slotkeeper",
        "--namespace=slotkeeper",
        "--include-crds",
    ]
    rendered = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout
    # Helm's versions differ in the comments and blank lines that they leave.
    bare = re.sub(r"(?m)^(\s*# (Source:|Generated).*)?\n", "", rendered)
    return {"manifests/install.yaml": f"# {NOTICE}\n{_PREAMBLE}{bare}"}

"""What the tests set up once: the operator, from its chart, and an application pod."""

import json
import os
from contextlib import contextmanager
from pathlib import Path

import requests
from prometheus_client.parser import text_string_to_metric_families

from slotkeeper_operator.runtime.kubernetes import kinds
from tests.e2e.kube import PATIENCE, Kube, apply, eventually, make_namespace, run
from tests.e2e.machines import crash

ROOT = Path(__file__).parents[2]
CHART = str(ROOT / "charts/slotkeeper")
CRD = "charts/slotkeeper/crds/redisclusters.yaml"
AGENT = (Path(__file__).parent / "agent.py").read_text()
NAMESPACE = "e2e"
HOME = "slotkeeper"

IMAGE = os.environ.get("E2E_IMAGE", "localhost/slotkeeper:e2e")
#: The same image under another tag, to upgrade to.
NEXT_IMAGE = f"{IMAGE}-next"
REDIS_IMAGE = os.environ.get("E2E_REDIS_IMAGE", "localhost/slotkeeper-redis:e2e")
RELEASED_IMAGE = os.environ.get("E2E_RELEASED_IMAGE", "localhost/slotkeeper:released")


def use_crd(text=None):
    """As the docs say. Under another manager's name, a later `helm install` would find a conflict."""
    flags = ["--server-side", "--force-conflicts", "--field-manager=helm"]
    run("kubectl", "apply", *flags, "-f", "-" if text else f"{CHART}/crds", stdin=text)


def confined_pod(name, machine, *containers):
    """One that the restricted Pod Security Standard admits."""
    rights = {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}}
    spec = {
        "nodeSelector": {"kubernetes.io/hostname": machine},
        "terminationGracePeriodSeconds": 0,
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": 10001,
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "containers": [container | {"securityContext": rights} for container in containers],
    }
    return {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": name}, "spec": spec}


class ApplicationError(Exception):
    """What the application's Redis client raised."""


def result_of(response):
    response.raise_for_status()
    if "error" in response.json():
        raise ApplicationError(response.json()["error"])
    return response.json()["result"]


class Site:
    def __init__(self, kube):
        self.kube = kube
        #: The operator and the application stay on this machine, and accidents happen to the others.
        self.safe_machine = kube.workers()[0]
        self._pinned = {"kubernetes.io/hostname": self.safe_machine}

    def install(self, image=IMAGE, **values):
        """One operator, on the safe machine."""
        self.helm_install(image, **{"replicas": 1, "nodeSelector": self._pinned} | values)
        self.wait_for_operators()

    def helm_install(self, image, *flags, **values):
        repository, _, tag = image.rpartition(":")
        text = json.dumps(values | {"image": {"repository": repository, "tag": tag}})
        run("helm", "upgrade", "--install", "slotkeeper", CHART, "-n", HOME, "-f-", *flags, stdin=text)

    def wait_for_operators(self):
        run("kubectl", "-n", HOME, "rollout", "status", "deployment/slotkeeper", f"--timeout={PATIENCE}s")
        wanted = int(
            run("kubectl", "-n", HOME, "get", "deployment/slotkeeper", "-ojsonpath={.spec.replicas}")
        )
        eventually(lambda: len(self.operators()) == wanted, "older operators to end")
        self.leader()

    def uninstall(self):
        run("helm", "uninstall", "slotkeeper", "-n", HOME)
        eventually(lambda: not self.operators(), "the operator to end")

    @contextmanager
    def operator_stopped(self):
        run("kubectl", "-n", HOME, "scale", "deployment/slotkeeper", "--replicas=0")
        try:
            eventually(lambda: not self.operators(), "the operator to end")
            yield
        finally:
            run("kubectl", "-n", HOME, "scale", "deployment/slotkeeper", "--replicas=1")

    def operators(self):
        return self.kube.select(kinds.POD, HOME, "app.kubernetes.io/name=slotkeeper")

    def leader(self):
        def leading():
            return next((pod for pod in self.operators() if self.metric("slotkeeper_leader", pod)), None)

        return eventually(leading, "an operator to hold the Lease", ignoring=requests.HTTPError)

    def metric(self, name, pod=None, **labels):
        """The sum of an operator's samples that have these labels."""
        text = self.kube.text(f"{kinds.POD.path(HOME)}/{pod or self.leader()}:8080/proxy/metrics")
        samples = (sample for family in text_string_to_metric_families(text) for sample in family.samples)
        return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())

    def kill_operator(self):
        crash(self.operators()[self.leader()])

    def start_application(self):
        run("kubectl", "-n", NAMESPACE, "delete", "pod/application", "--ignore-not-found")
        agent = {"name": "agent", "image": IMAGE, "command": ["python", "-c", AGENT]}
        tools = {"name": "tools", "image": REDIS_IMAGE, "command": ["sleep", "infinity"]}
        apply(NAMESPACE, confined_pod("application", self.safe_machine, agent, tools))

    def call(self, function, **arguments):
        """Calls a function of agent.py in the application's pod."""
        path = f"{kinds.POD.path(NAMESPACE)}/application:8000/proxy/{function}"
        return result_of(self.kube.request("POST", path, json=arguments))

    def describe(self):
        """What to read after a failure."""
        commands = [
            ["-n", NAMESPACE, "get", "redisclusters,pods,pvc", "-owide"],
            ["-n", NAMESPACE, "get", "events", "--field-selector=type=Warning,reason!=Unhealthy"],
            ["-n", HOME, "logs", "deployment/slotkeeper", "--tail=80"],
            ["-n", NAMESPACE, "logs", "-lslotkeeper.dev/cluster", "--prefix", "--tail=15", "--ignore-errors"],
        ]
        return "\n".join(
            run("sh", "-c", 'kubectl "$@" 2>&1 | tail -n 150', "sh", *words) for words in commands
        )


@contextmanager
def open_site():
    kube = Kube()
    try:
        site = Site(kube)
        for namespace in (HOME, NAMESPACE):
            make_namespace(namespace)
        eventually(lambda: kube.get(kinds.Kind("", "serviceaccounts"), NAMESPACE, "default"), "an account")
        site.start_application()
        site.install()
        eventually(lambda: site.call("alive"), "the application", ignoring=requests.HTTPError)
        yield site
    finally:
        kube.close()

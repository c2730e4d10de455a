"""The Kubernetes cluster that KUBECONFIG names."""

import json
import subprocess
import time

import requests

from slotkeeper_operator.runtime.kubernetes.kinds import MACHINE
from tests.support.ports import free_port
from tests.support.waiting import wait_until

PATIENCE = 300


class CommandError(Exception):
    pass


def run(*command, stdin=None):
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=PATIENCE + 30)
    if done.returncode:
        raise CommandError(f"{' '.join(command[:6])}: {done.stderr}{done.stdout}")
    return done.stdout


def eventually(condition, what, ignoring=(), interval=0.2):
    """Polls gently: the API server shares its cores with everything under test."""

    def paced():
        try:
            outcome = condition()
        except ignoring:
            time.sleep(interval)
            raise
        return outcome or time.sleep(interval) or outcome

    return wait_until(paced, what, PATIENCE, ignoring)


class Kube:
    """Reads go through one `kubectl proxy`, which is far cheaper than a kubectl for each."""

    def __init__(self):
        port = free_port()
        self._proxy = subprocess.Popen(
            ["kubectl", "proxy", f"--port={port}"], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        self._root = f"http://127.0.0.1:{port}"
        self._http = requests.Session()
        self._http.trust_env = False
        self.wait_for_api()

    def close(self):
        self._proxy.terminate()
        self._proxy.wait()

    def wait_for_api(self):
        eventually(lambda: self.text("/readyz"), "the API server", ignoring=requests.RequestException)

    def request(self, method, path, **options):
        return self._http.request(method, self._root + path, timeout=PATIENCE, **options)

    def text(self, path, **query):
        response = self.request("GET", path, params=query)
        response.raise_for_status()
        return response.text

    def get(self, kind, namespace, name):
        response = self.request("GET", f"{kind.path(namespace)}/{name}")
        if response.status_code == 404:
            return None
        response.raise_for_status()
        return response.json()

    def select(self, kind, namespace, labels="", fields=""):
        listed = json.loads(self.text(kind.path(namespace), labelSelector=labels, fieldSelector=fields))
        return {item["metadata"]["name"]: item for item in listed["items"]}

    def workers(self):
        return sorted(self.select(MACHINE, None, "!node-role.kubernetes.io/control-plane"))


def apply(namespace, *documents):
    return run("kubectl", "-n", namespace, "apply", "-f-", stdin="\n---\n".join(map(json.dumps, documents)))


def make_namespace(name):
    labels = {"pod-security.kubernetes.io/enforce": "restricted"}
    apply(name, {"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name, "labels": labels}})


def secret(name, values):
    return {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "stringData": values}


def uids(objects):
    return {name: found["metadata"]["uid"] for name, found in objects.items()}

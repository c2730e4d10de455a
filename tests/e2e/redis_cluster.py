"""One RedisCluster, as its user sees it."""

import base64
import json
import secrets
from contextlib import contextmanager

import yaml

from slotkeeper_operator.runtime.kubernetes import kinds, names
from slotkeeper_operator.runtime.kubernetes.pod import merged
from slotkeeper_operator.runtime.kubernetes.report import stored_status
from tests.e2e.kube import PATIENCE, CommandError, apply, eventually, run, uids
from tests.e2e.site import NAMESPACE, ROOT, ApplicationError

KEYS = 5000


def example(file, **changes):
    """A manifest from manifests/examples, with changes to its spec."""
    document = yaml.safe_load((ROOT / f"manifests/examples/{file}.yaml").read_text())
    return merged(document, {"spec": changes})


def manifest(name, **spec):
    return {
        "apiVersion": "slotkeeper.dev/v1",
        "kind": "RedisCluster",
        "metadata": {"name": name},
        "spec": spec,
    }


def kubectl(*words, stdin=None):
    return run("kubectl", "-n", NAMESPACE, *words, stdin=stdin)


class RedisCluster:
    def __init__(self, site, document):
        self.site = site
        self.document = document
        self.name = document["metadata"]["name"]
        self.namespace = document["metadata"].get("namespace", NAMESPACE)
        self.mode = document["spec"].get("mode", "cluster")
        self.reference = f"rediscluster/{self.name}"
        self.selector = f"{names.CLUSTER_LABEL}={self.name}"

    def kubectl(self, *words):
        return run("kubectl", "-n", self.namespace, *words)

    # ---- Changing it

    def apply(self):
        apply(self.namespace, self.document)

    def create(self):
        self.apply()
        self.wait_ready()
        self.fill()

    def patch(self, **spec):
        self.kubectl("patch", self.reference, "--type=merge", "-p", json.dumps({"spec": spec}))

    def scale(self, shards):
        self.kubectl("scale", self.reference, f"--replicas={shards}")

    def delete(self):
        self.kubectl("delete", self.reference, "--ignore-not-found")
        eventually(lambda: not self.pods(), f"the pods of {self.name} to go")

    def purge(self):
        self.delete()
        self.kubectl("delete", "pvc", "-l", self.selector, "--wait=false")

    def delete_pods(self, *pods):
        """Returns once each has been replaced by a new pod."""
        before = {name: uid for name, uid in uids(self.pods()).items() if name in pods}
        self.kubectl("delete", "pod", *pods, "--wait=false")
        eventually(
            lambda: all(uids(self.pods()).get(name, uid) != uid for name, uid in before.items()), "new pods"
        )

    @contextmanager
    def pending(self, pod):
        """Its volume is whole, on a machine that takes no new pod."""
        machine = self.machine_of(pod)
        run("kubectl", "cordon", machine)
        try:
            self.delete_pods(pod)
            yield
        finally:
            run("kubectl", "uncordon", machine)

    def drain(self, machine):
        """As an upgrade does, which then lets pods back in."""
        flags = [f"--pod-selector={self.selector}", "--delete-emptydir-data", f"--timeout={PATIENCE}s"]
        try:
            run("kubectl", "drain", machine, *flags)
            eventually(lambda: len(self.pods()) == len(self.status().members), "the evicted pods' successors")
        finally:
            run("kubectl", "uncordon", machine)

    def fail_over(self, shard):
        return run(
            "kubectl", "slotkeeper", "failover", self.name, "-n", self.namespace, "--shard", str(shard)
        )

    def promote(self, pod):
        def is_primary():
            return self.command(pod, "ROLE")[0] == "master" or not self.command(pod, "CLUSTER", "FAILOVER")

        eventually(is_primary, f"{pod} to be a primary", ignoring=ApplicationError, interval=2)
        eventually(lambda: pod in self.with_role("primary"), f"{pod} to be labelled")

    # ---- Looking at it

    def get(self):
        return self.site.kube.get(kinds.REDIS_CLUSTER, self.namespace, self.name)

    def status(self):
        return eventually(lambda: stored_status(self.get()), f"{self.name} to have a status")

    def parts(self, kind):
        return self.site.kube.select(kind, self.namespace, self.selector)

    def pods(self):
        return self.parts(kinds.POD)

    def lives(self):
        """Changes when any node restarts."""
        return {
            name: (pod["metadata"]["uid"], pod["status"]["containerStatuses"][0]["restartCount"])
            for name, pod in self.pods().items()
        }

    def images(self):
        return {pod["spec"]["containers"][0]["image"] for pod in self.pods().values()}

    def with_role(self, role):
        return sorted(
            self.site.kube.select(kinds.POD, self.namespace, f"{self.selector},{names.ROLE_LABEL}={role}")
        )

    def machine_of(self, pod):
        return self.pods()[pod]["spec"]["nodeName"]

    def address_of(self, pod):
        return self.pods()[pod]["status"].get("podIP")

    def events(self):
        fields = f"involvedObject.uid={self.get()['metadata']['uid']}"
        return list(self.site.kube.select(kinds.EVENT, self.namespace, fields=fields).values())

    def secret(self, name, key):
        return base64.b64decode(self.site.kube.get(kinds.SECRET, self.namespace, name)["data"][key]).decode()

    def wait_ready(self):
        self.kubectl("wait", "--for=condition=Ready", self.reference, f"--timeout={PATIENCE}s")

    def wait_for(self, kind, saying=""):
        """Waits for a condition to hold, with these words in its reason or message."""

        def holding():
            condition = self.status().condition(kind)
            current = condition.observed_generation == self.get()["metadata"]["generation"]
            said = saying in f"{condition.reason}: {condition.message}"
            return condition if current and condition.holds and said else None

        return eventually(holding, f"{self.name} to be {kind}, saying {saying!r}")

    def wait_healed(self):
        """After an accident the spec is the same, so Ready counts only if it speaks of the pods of now."""

        def healed():
            status, pods = self.status(), self.pods()
            known = {member.name: (member.address or "").rpartition(":")[0] for member in status.members}
            ready = all(
                c["ready"] for pod in pods.values() for c in pod["status"].get("containerStatuses", [])
            )
            addresses = {name: pod["status"].get("podIP") for name, pod in pods.items()}
            return status.condition("Ready").holds and ready and known == addresses

        self.wait_ready()
        eventually(healed, f"{self.name} to heal")

    # ---- Using it, from the application's pod

    def target(self):
        spec = self.document["spec"]
        password = self.secret(spec.get("auth", {}).get("secretName", f"{self.name}-auth"), "password")
        authority = self.secret(spec["tls"]["secretName"], "ca.crt") if "tls" in spec else None
        host = self.name if self.namespace == NAMESPACE else f"{self.name}.{self.namespace}"
        return {"host": host, "mode": self.mode, "password": password, "ca": authority}

    def command(self, where, *words, port=6379, **login):
        """`where` is a pod or a Service."""
        host = self.address_of(where) if where in self.pods() else where
        return self.site.call("command", target=self.target() | login, host=host, port=port, words=words)

    def _patiently(self, function, **arguments):
        """A Service learns of its pods a moment after they are ready."""
        [result] = eventually(
            lambda: [self.site.call(function, target=self.target(), **arguments)],
            f"the application's {function}",
            ignoring=ApplicationError,
        )
        return result

    def fill(self, count=KEYS, prefix="key"):
        self._patiently("fill", count=count, prefix=prefix)

    def flood(self, size, megabytes, prefix):
        return self._patiently("flood", size=size, total=megabytes << 20, prefix=prefix)

    def missing(self, count=KEYS, prefix="key"):
        return self._patiently("missing", count=count, prefix=prefix)

    def check(self):
        """redis-cli's own verdict on the cluster. The password goes in by standard input."""
        script = f"REDISCLI_AUTH=$(cat) redis-cli --cluster check {self.name}:6379"
        words = ["exec", "-i", "application", "-c", "tools", "--", "sh", "-c", script]
        return eventually(
            lambda: kubectl(*words, stdin=self.target()["password"]), "a clean check", ignoring=CommandError
        )

    def assert_whole(self):
        self.wait_healed()
        assert self.missing() == []

    @contextmanager
    def writing(self, confirmed=False, **login):
        """With `confirmed`, a write counts only once WAIT says that every replica has it.

        With `hosts` in the login, the application only logs in to these, again and again.
        """
        writer = Writer(self.site, f"writer-{secrets.token_hex(4)}")
        self.site.call("start_writer", target=self.target() | login, name=writer.name, confirmed=confirmed)
        try:
            writer.wait_for_writes()
            yield writer
            writer.wait_for_writes()
        finally:
            writer.errors = self.site.call("stop_writer", name=writer.name)

    def lost(self, writer):
        return self._patiently("lost", name=writer.name)

    @contextmanager
    def under_load(self, confirmed=False):
        """Writes all through the block, and then finds every acknowledged write."""
        with self.writing(confirmed) as writer:
            yield writer
        assert self.lost(writer) == []


class Writer:
    def __init__(self, site, name):
        self.site = site
        self.name = name
        self.errors = {}

    def written(self):
        return self.site.call("written", name=self.name)

    def wait_for_writes(self):
        """Enough in a row to have reached every shard."""
        enough = self.written() + 30
        eventually(lambda: self.written() >= enough, "the application to write")


@contextmanager
def running(site, document):
    cluster = RedisCluster(site, document)
    try:
        cluster.create()
        yield cluster
    except Exception as error:
        error.add_note(site.describe())
        raise
    finally:
        cluster.purge()

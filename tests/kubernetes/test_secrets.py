"""The certificates in service, as each new operator finds them in the configuration Secret."""

import asyncio
import base64

from slotkeeper_operator.runtime.kubernetes import pod
from slotkeeper_operator.runtime.kubernetes.secrets import Secrets
from slotkeeper_operator.spec import Spec
from slotkeeper_operator.spec.settings import Settings
from slotkeeper_operator.status import Condition, Status

SPEC = Spec.model_validate({"tls": {"secretName": "tls"}})


class Namespace(dict):
    """Secrets by name. It stands in for the inventory and the keeper."""

    cluster = "demo"

    def reading(self, kind):
        return self

    async def get(self, name):
        return super().get(name)

    async def keep(self, kind, wanted, live):
        self[wanted["metadata"]["name"]] = wanted
        return wanted

    def issue(self, name):
        value = base64.b64encode(name.encode()).decode()
        self["tls"] = {"data": dict.fromkeys(("ca.crt", "tls.crt", "tls.key"), value)}

    def operate(self, *, ready):
        """Two passes of a new operator. Returns the certificates that it started with."""
        verdict = {"status": str(ready), "reason": "Any", "message": "", "last_transition_time": ""}
        condition = Condition(type="Ready", observed_generation=1, **verdict)

        async def one_pass(secrets):
            credentials = await secrets.credentials(SPEC)
            blueprint = pod.Blueprint(self.cluster, Settings(SPEC, credentials), pod.Image("any"))
            await secrets.keep_config([blueprint], (), {})
            secrets.note(Status(observed_generation=1, conditions=[condition]))
            return "".join(certificate.key for certificate in credentials.certificates)

        secrets = Secrets(self, self)
        first, _ = (asyncio.run(one_pass(secrets)) for _ in range(2))
        return first


def test_earlier_certificates_are_kept_until_the_cluster_is_ready():
    namespace, known = Namespace(), []
    for name, ready in zip("abcdde", (True, False, False, False, True, True), strict=True):
        namespace.issue(name)
        known.append(namespace.operate(ready=ready))
    assert known == ["a", "ba", "cba", "dca", "dca", "ed"]


def test_a_damaged_record_is_written_anew():
    namespace = Namespace()
    namespace["demo-config"] = {"data": {"certificates-in-service": base64.b64encode(b"[[\xff").decode()}}
    for name, known in (("a", "a"), ("b", "ba")):
        namespace.issue(name)
        assert namespace.operate(ready=False) == known


def test_every_password_of_a_secret_logs_in_and_an_unreadable_secret_raises_nothing():
    namespace = Namespace()
    contents = {"demo-auth": {"password": b"new", "previousPassword": b"old"}, "b": {"password": b"\xff"}}
    for name, values in (contents | {"a": {"password": b"now", "nextPassword": b"soon"}}).items():
        namespace[name] = {"data": {key: base64.b64encode(value).decode() for key, value in values.items()}}
    spec = Spec.model_validate({"users": [{"name": it, "secretName": it, "rules": "+get"} for it in "abc"]})
    credentials = asyncio.run(Secrets(namespace, namespace).credentials(spec))
    assert credentials.logins == {"default": ("new", "old"), "a": ("now", "soon")}

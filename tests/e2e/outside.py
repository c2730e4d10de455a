"""A client outside Kubernetes, and the load balancers that a cloud would give it."""

import json
from contextlib import ExitStack, contextmanager

import requests

from slotkeeper_operator.runtime.kubernetes import kinds
from tests.e2e.kube import PATIENCE, eventually
from tests.e2e.machines import MACHINES
from tests.e2e.redis_cluster import RedisCluster, kubectl
from tests.e2e.site import AGENT, IMAGE, result_of


class Outside:
    """Takes the place of the site, with an application that reaches only the machines' own network."""

    def __init__(self, site, address, cleanup):
        self.kube = site.kube
        self._machine = site.safe_machine
        addresses = self.kube.get(kinds.MACHINE, None, self._machine)["status"]["addresses"]
        self.machine_address = next(it["address"] for it in addresses if it["type"] == "InternalIP")
        self._spare = (f"{self.machine_address.rpartition('.')[0]}.{number}" for number in range(200, 250))
        self._root = f"http://{address}:8000"
        self._cleanup = cleanup
        self._http = cleanup.enter_context(requests.Session())
        self._http.trust_env = False

    def call(self, function, **arguments):
        return result_of(self._http.post(f"{self._root}/{function}", json=arguments, timeout=PATIENCE))

    def balance(self, service):
        """A machine answers for a new address, and its kube-proxy does the rest."""
        address = next(self._spare)
        words = (f"{address}/32", "dev", "eth0")
        MACHINES.in_network_of(self._machine, "ip", "address", "add", *words)
        self._cleanup.callback(MACHINES.in_network_of, self._machine, "ip", "address", "delete", *words)
        status = {"status": {"loadBalancer": {"ingress": [{"ip": address}]}}}
        kubectl(
            "patch", f"service/{service}", "--subresource=status", "--type=merge", "-p", json.dumps(status)
        )


class SeenFromOutside(RedisCluster):
    def target(self):
        service = self.parts(kinds.SERVICE)[f"{self.name}-external"]
        if service["spec"]["type"] == "NodePort":
            start = {"host": self.site.machine_address, "port": service["spec"]["ports"][0]["nodePort"]}
        else:
            start = {"host": service["status"]["loadBalancer"]["ingress"][0]["ip"]}
        return super().target() | start


@contextmanager
def outside_of(site):
    with ExitStack() as cleanup:
        outside = Outside(site, cleanup.enter_context(MACHINES.outside(IMAGE, AGENT)), cleanup)
        eventually(lambda: outside.call("alive"), "the outsider", ignoring=requests.ConnectionError)
        yield outside

"""Accidents that no KUBECONFIG can cause. They are done to the test cluster that `tests/e2e/run` made."""

import ipaddress
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from tests.e2e.kube import eventually, run


def _before(address):
    """The address allocator goes on from the last one that it gave out."""
    return str(ipaddress.ip_address(address) - 1)


class Kubelab:
    _program = str(Path(__file__).parent / "kubelab/kubelab")

    def stop(self, machine):
        run(self._program, "stop-node", machine.removeprefix("node-"))

    def start(self, machine):
        run(self._program, "start-node", machine.removeprefix("node-"))

    def stop_api(self):
        run(self._program, "stop-api")

    def start_api(self):
        run(self._program, "start-api")

    def copy_etcd(self, source, target):
        run(self._program, "copy-etcd", source, target)

    def kill(self, machine, container):
        run(self._program, "kill", machine.removeprefix("node-"), container)

    def in_network_of(self, machine, *command):
        run(self._program, "on", machine.removeprefix("node-"), *command)

    def give_next_pod(self, machine, address):
        state = Path(os.environ.get("KUBELAB_STATE", "/var/tmp/kubelab"))
        (state / machine / "var/lib/cni/networks/pods/last_reserved_ip.0").write_text(_before(address))

    @contextmanager
    def outside(self, image, source):
        """Runs Python on the machines' network, with no route beyond it. Gives its address."""
        address, here = "10.200.0.50", Path("/proc/self/ns/net").readlink()
        command = ["unshare", "--net", sys.executable, "-c", source]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            try:
                pid = str(process.pid)
                eventually(lambda: Path(f"/proc/{pid}/ns/net").readlink() != here, "a network of its own")
                run(*f"ip link add outsider master lan up type veth peer eth0 netns {pid}".split())
                commands = f"address add {address}/24 dev eth0\nlink set eth0 up\n"
                run("nsenter", "--target", pid, "--net", "ip", "-batch", "-", stdin=commands)
                yield address
            finally:
                process.kill()


class Kind:
    _control_plane = "slotkeeper-e2e-control-plane"
    _api_manifest = "/etc/kubernetes/manifests/kube-apiserver.yaml"

    def stop(self, machine):
        run("docker", "kill", machine)

    def start(self, machine):
        run("docker", "start", machine)

    def stop_api(self):
        run("docker", "exec", self._control_plane, "mv", self._api_manifest, "/root/kube-apiserver.yaml")

    def start_api(self):
        run("docker", "exec", self._control_plane, "mv", "/root/kube-apiserver.yaml", self._api_manifest)

    def copy_etcd(self, source, target):
        script = """cd /etc/kubernetes/manifests && mv etcd.yaml kube-apiserver.yaml /root
        while pgrep -x 'etcd|kube-apiserver'; do sleep 0.2; done
        rm -rf "/var/lib/$2" && cp -a "/var/lib/$1" "/var/lib/$2"
        mv /root/etcd.yaml /root/kube-apiserver.yaml ."""
        run("docker", "exec", self._control_plane, "sh", "-c", script, "sh", source, target)

    def kill(self, machine, container):
        run("docker", "exec", machine, "ctr", "-n", "k8s.io", "tasks", "kill", "--signal=KILL", container)

    def in_network_of(self, machine, *command):
        run("docker", "exec", machine, *command)

    def give_next_pod(self, machine, address):
        record = "/run/cni-ipam-state/kindnet/last_reserved_ip.0"
        run("docker", "exec", "-i", machine, "tee", record, stdin=_before(address))

    @contextmanager
    def outside(self, image, source):
        container = run(
            "docker", "run", "--detach", "--network=kind", "--entrypoint=python", image, "-c", source
        ).strip()
        try:
            yield run(
                "docker", "inspect", "--format={{.NetworkSettings.Networks.kind.IPAddress}}", container
            ).strip()
        finally:
            run("docker", "rm", "--force", container)


MACHINES = {"kubelab": Kubelab(), "kind": Kind()}.get(os.environ.get("E2E_MACHINES"))


@contextmanager
def silent(machine):
    """Its processes live on, and no socket is closed. It still answers ARP, so no router speaks for it."""

    def change_rules(action):
        for chain, side in (("PREROUTING", "-i"), ("POSTROUTING", "-o")):
            rule = (action, chain, side, "eth0", "-j", "DROP")
            MACHINES.in_network_of(machine, "iptables", "--wait", "--table", "mangle", *rule)

    change_rules("--insert")
    try:
        yield
    finally:
        change_rules("--delete")


def crash(pod):
    """SIGKILL for the pod's process. The nearest thing through the API alone is a forced deletion."""
    if MACHINES:
        container = pod["status"]["containerStatuses"][0]["containerID"].removeprefix("containerd://")
        MACHINES.kill(pod["spec"]["nodeName"], container)
    else:
        namespace, name = pod["metadata"]["namespace"], pod["metadata"]["name"]
        run("kubectl", "-n", namespace, "delete", "pod", name, "--force", "--grace-period=0")

"""The operator's memory and CPU with 1 and with 10 settled clusters: `tests/e2e/run footprint`."""

import time

from tests.e2e.redis_cluster import RedisCluster, manifest
from tests.e2e.site import open_site

WINDOW = 60


def measure(site, count):
    pod = site.leader()
    started, used = time.monotonic(), site.metric("process_cpu_seconds_total", pod)
    time.sleep(WINDOW)
    share = (site.metric("process_cpu_seconds_total", pod) - used) / (time.monotonic() - started)
    memory = site.metric("process_resident_memory_bytes", pod) / 2**20
    print(f"{count:2} clusters of 6 pods: {memory:.0f} MiB, {share:.1%} of a core", flush=True)


def main():
    with open_site() as site:
        clusters = [RedisCluster(site, manifest(f"c{n}", storage={"ephemeral": True})) for n in range(10)]
        try:
            for count in (1, 10):
                for cluster in clusters[:count]:
                    cluster.apply()
                    cluster.wait_ready()
                measure(site, count)
        finally:
            for cluster in clusters:
                cluster.purge()


if __name__ == "__main__":
    main()

"""How long a test waits for a cluster of its own, and for a shared one that was left with 1,000 keys."""

import time
from statistics import median

from slotkeeper_operator.sharing import SharedClusters

ROUNDS = 20


def main() -> None:
    clusters, waits = SharedClusters(), []
    try:
        for _ in range(1 + ROUNDS):
            began = time.perf_counter()
            cluster = clusters.lend({})
            waits.append(time.perf_counter() - began)
            cluster.client().mset_nonatomic({f"key:{number}": number for number in range(1000)})
            cluster.close_clients()
    finally:
        clusters.stop()
    new, *shared = waits
    print(f"A new cluster: {new * 1000:.0f} ms")
    print(f"A shared one: {median(shared) * 1000:.0f} ms, and at most {max(shared) * 1000:.0f} ms")


if __name__ == "__main__":
    main()

"""What a test may need beyond Python and a C compiler. Each need is a marker, and has a make target."""

from typing import NamedTuple


class Need(NamedTuple):
    meaning: str
    programs: tuple[str, ...]
    #: Builds call more programs than anyone could list.
    builds: bool = False


#: A test with several needs belongs to the target of the last.
NEEDS = {
    "redis": Need(
        "Redis 7.0 and its tools", ("redis-server", "redis-cli", "redis-check-aof", "redis-check-rdb")
    ),
    # They have Redis's names, so a test puts the one that it wants on its PATH.
    "peers": Need("Valkey 9, Redis 7.4 and 8, and SeaweedFS", ()),
    "history": Need("git, and a clone with the whole history", ("git",), builds=True),
    "toolchains": Need(
        "Go, Node.js, Java, Rust, spin or redis_exporter",
        ("go", "node", "npm", "java", "javac", "mvn", "cargo", "spin", "prometheus-redis-exporter"),
        builds=True,
    ),
    "root": Need("root, iproute2 and nftables", ("ip", "nft", "unshare", "mount", "umount")),
}
NOTHING = "nothing"

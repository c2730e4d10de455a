"""The `slotkeeper-server` program."""

import gc
import sys

from slotkeeper_node import BANNER, REDIS_VERSION

_USAGE = """\
Usage: slotkeeper-server [redis.conf] [--option value ...] [--sentinel] [-]
       slotkeeper-server --version | --help

Runs one node. It takes the options that redis-server 7.0 takes: from the file,
then from standard input if `-` is given, then from the command line.

  slotkeeper-server --port 7000 --appendonly yes
  slotkeeper-server /etc/redis/redis.conf --maxmemory 1gb
  slotkeeper-server --port 7001 --replicaof 127.0.0.1 7000
  slotkeeper-server sentinel.conf --sentinel

For a whole cluster on this machine, run `slotkeeper up`."""


def main() -> int:
    match sys.argv[1:]:
        case ["-v" | "--version", *_]:
            # Tools that start a redis-server look for its line, or take the first version that they see.
            print(
                f"Redis server v={REDIS_VERSION} sha=00000000:0 malloc=slabs bits=64 build=0",
                BANNER,
                sep="\n",
            )
        case ["-h" | "--help", *_]:
            print(_USAGE)
        case arguments:
            # Imports are most of a node's start, and they leave no garbage to collect.
            gc.disable()
            from slotkeeper_node.server.run import run

            return run(arguments)
    return 0

"""What crashes leave of a stopped server's files."""

import shutil

# One whole command of a batch that was never acknowledged, and half of the next.
TORN_BATCH = b"*3\r\n$3\r\nSET\r\n$7\r\n{b}torn\r\n$1\r\n1\r\n*3\r\n$3\r\nSET\r\n$4\r\n{b"


def newest_increment(server):
    return max(server.folder.glob("appendonlydir/*.incr.aof"), key=lambda path: int(path.name.split(".")[2]))


def tear_log(server, tail=TORN_BATCH):
    with newest_increment(server).open("ab") as log:
        log.write(tail)


def lose_log(server):
    shutil.rmtree(server.folder / "appendonlydir")

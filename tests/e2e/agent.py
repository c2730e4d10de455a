"""The application of the end-to-end tests. It runs in a pod, and reaches Redis as any other pod would.

The tests call its functions over HTTP, through the API server.
"""

import hashlib
import itertools
import json
import os
import ssl
import threading
import time
import traceback
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

PORT = 8000
BATCH = 1000
WRITES_PER_SECOND = 100
LONGEST_RUN = 3 * 3600

writers = {}


def options(target):
    settings = {"password": target["password"], "socket_timeout": 15, "socket_connect_timeout": 3}
    settings["username"] = target.get("username")
    if target.get("ca"):
        settings |= {"ssl": True, "ssl_ca_data": target["ca"], "ssl_check_hostname": False}
    return settings


def connect(target):
    """A stock client, of the kind that an application would use in the target's mode."""
    if target["mode"] == "cluster":
        return redis.RedisCluster(
            target["host"], target.get("port", 6379), require_full_coverage=False, **options(target)
        )
    if target["mode"] == "sentinel":
        sentinels = [(f"{target['host']}-sentinel", 26379)]
        return redis.Sentinel(sentinels, sentinel_kwargs=options(target), **options(target)).master_for(
            target["host"]
        )
    return redis.Redis(target["host"], **options(target))


def batches(keys):
    return (keys[start : start + BATCH] for start in range(0, len(keys), BATCH))


def absent(target, keys):
    """Which of the keys do not hold their own name."""
    with connect(target) as client:
        read = client.mget_nonatomic if target["mode"] == "cluster" else client.mget
        values = [value for batch in batches(keys) for value in read(batch)]
    return [key for key, value in zip(keys, values, strict=True) if value != key.encode()]


class Writer(threading.Thread):
    """Writes new keys without end, and remembers those that were acknowledged."""

    def __init__(self, target, prefix, confirmed):
        super().__init__(daemon=True)
        self.target, self.prefix, self.confirmed = target, prefix, confirmed
        self.acknowledged = []
        self.errors = Counter()
        self.stopping = threading.Event()

    def run(self):
        deadline = time.monotonic() + LONGEST_RUN
        client = None
        for number in itertools.count():
            if self.stopping.wait(1 / WRITES_PER_SECOND) or time.monotonic() > deadline:
                break
            key = f"{self.prefix}:{number}"
            try:
                client = client or connect(self.target)
                if self.write(client, key):
                    self.acknowledged.append(key)
            except Exception as error:
                self.errors[type(error).__name__] += 1
                if client:
                    client.close()
                client = None
                self.stopping.wait(0.2)

    def write(self, client, key):
        if not self.confirmed:
            return client.set(key, key)
        # WAIT speaks only for its own connection, so this bypasses the cluster client's routing.
        node = client.get_redis_connection(client.get_node_from_key(key))
        replicas = len(node.execute_command("CLUSTER", "REPLICAS", node.execute_command("CLUSTER", "MYID")))
        stored, copies = node.pipeline(transaction=False).set(key, key).wait(replicas, 500).execute()
        return stored and copies >= replicas > 0


class Dialer(Writer):
    """Logs in afresh at one host after another, with no second try."""

    def run(self):
        deadline = time.monotonic() + LONGEST_RUN
        for host in itertools.cycle(self.target["hosts"]):
            if self.stopping.wait(1 / WRITES_PER_SECOND) or time.monotonic() > deadline:
                break
            try:
                self.acknowledged.append(command(self.target, host, 6379, ["PING"]))
            except redis.RedisError as error:
                self.errors[type(error).__name__] += 1


def fill(target, count, prefix):
    with connect(target) as client:
        for batch in batches([f"{prefix}:{number}" for number in range(count)]):
            pipeline = client.pipeline(transaction=False)
            for key in batch:
                pipeline.set(key, key)
            pipeline.execute()


def flood(target, size, total, prefix):
    """Writes values of one size until they add up to `total` bytes. Returns how many got OOM."""
    value, refused = os.urandom(size), 0
    with connect(target) as client:
        for batch in batches(range(total // size)):
            pipeline = client.pipeline(transaction=False)
            for number in batch:
                pipeline.set(f"{prefix}:{number}", value)
            failures = [reply for reply in pipeline.execute(raise_on_error=False) if reply is not True]
            assert all(isinstance(failure, redis.OutOfMemoryError) for failure in failures), failures[0]
            refused += len(failures)
    return refused


def missing(target, count, prefix):
    return absent(target, [f"{prefix}:{number}" for number in range(count)])


def start_writer(target, name, confirmed):
    writers[name] = (Dialer if "hosts" in target else Writer)(target, name, confirmed)
    writers[name].start()


def written(name):
    return len(writers[name].acknowledged)


def stop_writer(name):
    writers[name].stopping.set()
    writers[name].join()
    return writers[name].errors


def lost(target, name):
    return absent(target, writers[name].acknowledged)


def command(target, host, port, words):
    with redis.Redis(
        host, port, protocol=2, decode_responses=True, retry=Retry(NoBackoff(), 0), **options(target)
    ) as node:
        node.response_callbacks.clear()
        return node.execute_command(*words)


def fingerprint(host):
    return hashlib.sha256(
        ssl.PEM_cert_to_DER_cert(ssl.get_server_certificate((host, 6379), timeout=15))
    ).hexdigest()


def alive():
    return True


FUNCTIONS = {
    f.__name__: f
    for f in (alive, fingerprint, fill, flood, missing, start_writer, written, stop_writer, lost, command)
}


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        arguments = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        try:
            answer = {"result": FUNCTIONS[self.path.strip("/")](**arguments)}
        except Exception as error:
            answer = {"error": "".join(traceback.format_exception_only(error))}
        body = json.dumps(answer).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


if __name__ == "__main__":
    ThreadingHTTPServer(("", PORT), Handler).serve_forever()

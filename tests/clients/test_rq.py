"""RQ, the job queue, runs unchanged on a standalone node."""

import math
import subprocess
import sys

import redis
from rq import Queue
from rq.job import JobStatus

from tests.support.waiting import wait_until


def test_a_waiting_worker_runs_jobs(node):
    command = [
        sys.executable,
        "-m",
        "rq.cli",
        "worker",
        "--url",
        f"redis://{node.address}",
        "--max-jobs",
        "3",
    ]
    with redis.Redis("127.0.0.1", node.port) as connection, subprocess.Popen(command) as worker:
        try:
            wait_until(lambda: node.info("clients")["blocked_clients"] == "1", "the worker to wait for a job")
            queue = Queue(connection=connection)
            first = queue.enqueue(math.factorial, 5)
            dependent = queue.enqueue(math.gcd, 12, 18, depends_on=first)
            failing = queue.enqueue(math.sqrt, -1)
            assert worker.wait(120) == 0
        finally:
            worker.kill()
        assert (first.return_value(), dependent.return_value()) == (120, 6)
        assert failing.get_status() == JobStatus.FAILED
        assert queue.failed_job_registry.get_job_ids() == [failing.id]

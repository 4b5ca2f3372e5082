"""Job queues that are given only the proxy's URL lose no job and run none twice."""

import sys

import pytest

from harness import wait_until
from harness.group import Group
from proxy.support import closed, kill_master

from .test_applications import JOBS, PASSWORD, PATIENCE, PROGRAMS

KILLS = 5
# The worker's command, and the enqueuer's.
QUEUES = {
    "celery": ([sys.executable, "-m", "celery", "--app", "celery_by_url", "worker",
                "--concurrency", 2], [sys.executable, PROGRAMS / "celery_by_url.py"]),
    "sidekiq": (["sidekiq", "--require", PROGRAMS / "sidekiq_by_url.rb", "--concurrency", 4],
                ["ruby", PROGRAMS / "sidekiq_by_url.rb"]),
}


@pytest.mark.parametrize("name", QUEUES)
def test_every_job_runs_once_across_five_kills(fleet, name):
    group = Group(fleet, durability="sync", password=PASSWORD, down_after=1000).start()
    proxy = group.add_proxy()
    environment = {"REDIS_URL": f"redis://:{PASSWORD}@{proxy.address}", "C_FORCE_ROOT": "1",
                   "PYTHONPATH": str(PROGRAMS), "PYTHONDONTWRITEBYTECODE": "1"}
    worker, enqueuer = (fleet.spawn(name, argv, env=environment) for argv in QUEUES[name])
    client, batch = proxy.connect(), JOBS // KILLS
    for first in range(0, JOBS, batch):
        # The master dies early in each batch, while jobs are being pushed and popped.
        client("SET", "allowed", first + batch)
        wait_until(lambda: client("LLEN", "ran") >= first + batch // 10, "jobs to run", PATIENCE,
                   interval=0.002)
        kill_master(group)
    assert enqueuer.wait(PATIENCE) == 0
    wait_until(lambda: client("LLEN", "ran") >= JOBS, "all jobs to run", PATIENCE)
    assert closed(proxy) == {}
    worker.stop()
    assert sorted(map(int, client("LRANGE", "ran", 0, -1))) == list(range(1, JOBS + 1))

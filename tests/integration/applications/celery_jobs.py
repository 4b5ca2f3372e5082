"""A Celery application; run as a program, it enqueues the jobs."""

import os
import time

import celery
import kombu
import redis

from redis_py_client import master

app = celery.Celery(broker=";".join(f"sentinel://:{os.environ['PASSWORD']}@{address}"
                                    for address in os.environ["SENTINELS"].split(",")))
# Jobs that a worker had fetched when it lost its connection come back after `visibility_timeout`.
app.conf.broker_transport_options = {"master_name": os.environ["GROUP"], "visibility_timeout": 1}
app.conf.task_acks_late = True


def persist(action):
    while True:
        try:
            return action()
        except (redis.ConnectionError, redis.TimeoutError, kombu.exceptions.OperationalError):
            time.sleep(0.05)


@app.task(name="mark")
def mark(number):
    persist(lambda: master.sadd("done", number))


if __name__ == "__main__":
    for number in range(1, 1001):
        while number == 900 and not os.path.exists("go-on"):
            time.sleep(0.05)
        persist(lambda: mark.delay(number))
        print("acknowledged", number, flush=True)
        time.sleep(0.003)

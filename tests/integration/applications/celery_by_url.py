"""A Celery application that knows only a URL, and retries nothing. As a program, it enqueues."""

import os
import time

import celery
import redis

app = celery.Celery(broker=os.environ["REDIS_URL"])
app.conf.task_publish_retry = False
store = redis.Redis.from_url(os.environ["REDIS_URL"])


@app.task(name="mark")
def mark(number):
    store.rpush("ran", number)


if __name__ == "__main__":
    for number in range(1, 1001):
        while number > int(store.get("allowed") or 0):
            time.sleep(0.01)
        mark.delay(number)

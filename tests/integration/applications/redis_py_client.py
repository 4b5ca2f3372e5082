"""redis-py as an application uses it. test_applications.py says what these programs do."""

import os
import time

import redis.sentinel

addresses = [address.split(":") for address in os.environ["SENTINELS"].split(",")]
sentinels = redis.sentinel.Sentinel(addresses, socket_timeout=10)
password = os.environ["PASSWORD"]
master = sentinels.master_for(os.environ["GROUP"], password=password)
add = master.register_script("return redis.call('SADD', KEYS[1], ARGV[1])")


def tour():
    with master.lock("lock", timeout=60):
        assert master.pipeline().set("n", 1).incr("n").execute() == [True, 2]
    assert sentinels.slave_for(os.environ["GROUP"], password=password).role()[0] == b"slave"


if __name__ == "__main__":
    tour()
    number = 0
    while not os.path.exists("go-on"):
        number += 1
        try:
            add(["done"], [number])
            print("acknowledged", number, flush=True)
        except (redis.ConnectionError, redis.TimeoutError) as error:
            print("failed:", error, flush=True)
            time.sleep(0.05)
        time.sleep(0.005)
    tour()

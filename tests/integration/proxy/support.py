"""What the proxy's tests share."""

import base64
import urllib.error
import urllib.request

from harness import wait_until


def fetch(proxy, path, password=None):
    """The status and the text of a page on its metrics port."""
    request = urllib.request.Request(f"http://{proxy.host}:{proxy.metrics_port}{path}")
    if password:
        request.add_header("Authorization",
                           "Basic " + base64.b64encode(f":{password}".encode()).decode())
    try:
        response = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request)
    except urllib.error.HTTPError as error:
        response = error
    return response.status, response.read().decode()


def metrics(proxy):
    """By name, without the common prefix."""
    lines = wait_until(lambda: fetch(proxy, "/metrics"))[1].splitlines()
    samples = (line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
    return {name.removeprefix("redoubt_proxy_"): float(value) for name, value in samples}


def closed(proxy):
    """How many clients it has closed, for each reason that it had."""
    return {name.split('"')[1]: count for name, count in metrics(proxy).items()
            if name.startswith("closed_total") and count}


def kill_master(group):
    """Returns the new master, once the old one has come back as a replica."""
    old = group.master()
    old.kill()
    new = group.master(other_than=old)
    old.start()
    group.wait_healthy()
    return new

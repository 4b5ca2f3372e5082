import time

from .resp import DEADLINE, ReplyError


def throughout(seconds, interval=0.02):
    """Loops for that long. It is for showing that something does not happen."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        yield
        time.sleep(interval)
    yield


def wait_until(condition, what=None, timeout=DEADLINE, interval=0.01):
    """Returns the first true result. A lost connection or an error reply means "not yet"."""
    deadline = time.monotonic() + timeout
    while True:
        expired = time.monotonic() > deadline
        try:
            last = condition()
            if last:
                return last
        except (OSError, ReplyError) as error:
            last = error
        if expired:
            raise AssertionError(f"waited {timeout} s for {what or condition}; last saw {last!r}")
        time.sleep(interval)

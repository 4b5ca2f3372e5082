"""Steps a master and its replica through commands together."""

from .waiting import wait_until


def replicate_each(master, replica, commands):
    """Runs each command on the master, and yields it once the replica has caught up."""
    for step, command in enumerate(commands):
        master(*command)
        master("SET", "step", step)
        wait_until(lambda: replica("GET", "step") == b"%d" % step)
        yield command

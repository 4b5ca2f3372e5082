"""A story is a list of commands, each with the events that it causes: ("DEL k", "del:k")."""

from .waiting import wait_until


def commands_of(story):
    return [text.split() for text, _ in story]


def check_events(fleet, story):
    node = fleet.node(notify_keyspace_events="EA")
    listener = node.connect()
    listener("PSUBSCRIBE", "*")
    for command, expected in story:
        node(*command.split())
        node("PUBLISH", "end", "")
        events = []
        while (message := listener.read())[2] != b"end":
            events.append(b"%b:%b" % (message[2].split(b":")[1], message[3]))
        assert b" ".join(events).decode() == expected, f"{command} caused {events}"


def replicate_each(master, replica, commands):
    """Runs each command on the master, and yields it once the replica has caught up."""
    for step, command in enumerate(commands):
        master(*command)
        master("SET", "step", step)
        wait_until(lambda: replica("GET", "step") == b"%d" % step)
        yield command

"""Keyspace notifications, against Redis's."""


def test_key_events_are_those_of_redis(fleet):
    commands = """
        SET a 1;SET a 2 EX 100;INCR a;APPEND a x;SETRANGE a 0 y;GETEX a PERSIST;EXPIRE a 100
        PERSIST a;RENAME a b;COPY b c;COPY b c REPLACE;MOVE c 1;GET missing;MSET d 1 e 2
        INCRBYFLOAT d 0.5;GETSET d 1;GETDEL d;EXPIRE e -1;UNLINK b;SETNX f 1;SETNX f 2"""

    def events(server):
        listener = server.connect()
        listener("PSUBSCRIBE", "*")
        for command in commands.strip().replace("\n", ";").split(";"):
            server(*command.split())
        server("PUBLISH", "end", "")
        return list(iter(lambda: listener.read()[2:], [b"end", b""]))

    expected = events(fleet.peer("redis7", notify_keyspace_events="KEAmn"))
    assert len(expected) > 40
    assert events(fleet.node(notify_keyspace_events="KEAmn")) == expected

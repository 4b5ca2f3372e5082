"""How servers and redoubtctl reach control ports: their logins, certificates and patience."""

import re
import time
from pathlib import Path

from harness import ReplyError, control, wait_until
from harness.group import Group
from harness.tls import Authority

# What Redis's documentation gives a replica and a sentinel.
USERS = """user default on >app ~* &* +@all
user copier on >c +psync +replconf +ping
user watcher on >w allchannels +multi +slaveof +ping +exec +subscribe +config|rewrite +role \
+publish +info +client|setname +client|kill +script|kill
"""
LONG = "x" * 4096
# Fields of an Envelope.
ENSEMBLE, FROM_ID, INCARNATION, FROM, GROUP = 2, 3, 4, 5, 9
FENCE, LEASE_REQUEST, LEASE_GRANT, LEASE_REFUSAL = 28, 30, 31, 32


def group_with_redis_users(fleet, **options):
    path = fleet.directory / "users.acl"
    path.write_text(USERS)
    group = Group(fleet, stock=True, aclfile=path, masteruser="copier", masterauth="c",
                  lines="sentinel auth-user {name} watcher\nsentinel auth-pass {name} w\n",
                  **options)
    for node in group.nodes:
        node.password = "app"
    return group.start()


def check_failover(group):
    old = group.master()
    assert old("SET", "k", "v") == "OK"
    old.kill()
    master = group.master(other_than=old)
    assert wait_until(lambda: master("SET", "k", "w", "GET")) == b"v"
    old.start()
    group.wait_healthy()


def test_users_that_suffice_for_redis_suffice_for_a_failover(fleet):
    group = group_with_redis_users(fleet, durability="sync", down_after=1500)
    check_failover(group)
    assert group.switch_over()("GET", "k") == b"w"


def overhear(group, listener, speaker):
    """An envelope from `speaker` to the member `listener`, as `copier` can get a copy of it."""
    status = group.status()
    node = next(each for each in (status["master"], *status["replicas"])
                if each["address"] == listener.address)
    with control.Stream(speaker, "copier", "c") as stream:
        stream.send({FROM_ID: (int(node["id"], 16),)})
        return stream.receive()


def test_the_replication_user_has_no_say_over_the_group(fleet):
    group = group_with_redis_users(fleet, nodes=2, sentinels=1, down_after=1500)
    master, (replica,) = group.master(), group.replicas()
    request, grant = overhear(group, replica, master), overhear(group, master, replica)
    as_replica = {field: grant[field] for field in (ENSEMBLE, FROM_ID, INCARNATION)}
    as_replica[GROUP] = group.name
    epoch = control.parse(request[LEASE_REQUEST])[1]
    later_record = {1: group.name, 2: epoch + 5, 3: 1}
    endless_grant = {1: epoch, 3: request[INCARNATION], 5: 3600_000,
                     4: control.parse(request[LEASE_REQUEST])[2]}

    with control.Stream(master, "copier", "c") as stream:
        stream.send({**as_replica, LEASE_REFUSAL: {1: later_record}})
        stream.send({**as_replica, LEASE_REQUEST: {1: epoch + 5, 4: later_record}})
        stream.send({**as_replica, FENCE: {1: later_record}})
        stream.send({**as_replica, LEASE_GRANT: endless_grant})
        assert {control.parse(stream.receive()[LEASE_REQUEST])[1] for _ in range(5)} == {epoch}
    assert group.wait_healthy().master() is master and master("SET", "k", "v") == "OK"

    # With no replica and no sentinel to hear from, the lease runs out.
    for server in (*group.sentinels, replica):
        server.pause()

    def serves():
        try:
            return master("GET", "k") == b"v"
        except (OSError, ReplyError):
            return False
    wait_until(lambda: not serves(), "the lease to end")

    # The same words from a user who may change roles are obeyed.
    with control.Stream(master, "watcher", "w") as stream:
        stream.send({**as_replica, LEASE_REFUSAL: {1: later_record}})
        master.wait_for_log(f"in epoch {epoch + 5}")


def test_certificates_only_for_serving_do_where_clients_need_none(fleet, tmp_path):
    authority = Authority(tmp_path, usage="serverAuth")
    group = Group(fleet, durability="sync", down_after=1500)
    for server in group.nodes + group.sentinels:
        authority.secure(server, "--tls-auth-clients", "no")
    check_failover(group.start())


def test_a_certificate_only_for_serving_is_named_where_clients_need_one(fleet, tmp_path):
    authority = Authority(tmp_path, usage="serverAuth")
    node = authority.secure(fleet.node(start=False, loglevel="verbose")).start(wait=False)
    node.wait_for_log("lacks the clientAuth usage")

    def call():
        with control.connect(node) as caller:
            caller.recv(1)
    wait_until(lambda: "Refused a control call" in node.log() or call())
    assert "certificate purpose" in node.log()


def test_a_record_larger_than_a_socket_buffer_travels_over_tls(fleet, tmp_path):
    authority, group = Authority(tmp_path), Group(fleet, nodes=1)
    for server in group.nodes + group.sentinels:
        authority.secure(server)
    leader = group.start().leader()
    follower = next(each for each in group.sentinels if each is not leader)
    with follower.connect() as operator:
        for number in range(36):
            operator("SENTINEL", "MONITOR", f"g{number}", "127.0.0.1", fleet.free_port(), 2)
            operator("SENTINEL", "SET", f"g{number}", "auth-user", LONG, "auth-pass", LONG)
    follower("SENTINEL", "REMOVE", "g0")
    wait_until(lambda: all(len(each("SENTINEL", "MASTERS")) == 36 for each in group.sentinels))


def test_redoubtctl_waits_for_a_silent_sentinel_as_long_as_it_was_told(fleet):
    group = Group(fleet, nodes=1, sentinels=1).start()
    (sentinel,) = group.sentinels
    sentinel.pause()
    patient = fleet.spawn("status", group.ctl_argv("--timeout", 60, "status"))
    began = time.monotonic()
    hasty = group.ctl("--timeout", 4, "status")
    assert time.monotonic() - began >= 4
    assert hasty.returncode == 5 and "timed out" in hasty.stderr
    sentinel.resume()
    patient.wait()
    assert group.name in patient.log()


def connections_attempted():
    names, values = re.findall(r"^Tcp: (.*)", Path("/proc/net/snmp").read_text(), re.MULTILINE)
    return int(dict(zip(names.split(), values.split()))["AttemptFails"])


def test_a_dead_node_is_dialled_ever_less_often(fleet, network):
    """The network is private so that the kernel counts the attempts of this sentinel alone."""
    port = fleet.free_port()
    sentinel = fleet.sentinel(f"sentinel monitor m 127.0.0.1 {port} 1\n"
                              "sentinel down-after-milliseconds m 200\n")

    def attempts_in_a_second():
        before = connections_attempted()
        time.sleep(1)
        return connections_attempted() - before
    # Two a second at each of its ports, and one more where the second happens to begin.
    wait_until(lambda: 0 < attempts_in_a_second() <= 6, timeout=10)
    fleet.node(port=port)
    wait_until(lambda: "status=ok" in sentinel.info("sentinel")["master0"])

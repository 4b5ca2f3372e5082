"""The image and the compose files of deploy/, on the real engine."""

import contextlib
import json
import re

import pytest

from harness import Connection, wait_until
from harness.binaries import ROOT
from harness.containers import ContainerGroup, Project, docker
from harness.group import record
from harness.writer import Writer, fail_over

pytestmark = pytest.mark.deployment

PASSWORD = "--a\"b'c #%d\\ $HOME hunter2"


def define_group(project):
    return ContainerGroup([project.container(f"node{i}", 6379) for i in (1, 2, 3)],
                          [project.container(f"sentinel{i}", 26379) for i in (1, 2, 3)])


def start(project, group):
    project.up()
    group.wait_healthy()
    # So that a busy machine causes no failover.
    wait_until(lambda: group.leader()("SENTINEL", "SET", group.name,
                                      "down-after-milliseconds", 1500))
    return group.wait_healthy()


def wait_for_health_check(container):
    wait_until(lambda: container.inspect()["State"]["Health"]["Status"] == "healthy",
               f"{container} to be healthy", timeout=60, interval=0.5)


def listed(group, sentinel, what):
    entries = map(record, sentinel("SENTINEL", what, group.name))
    return sorted(str(group.server_at(each["ip"], int(each["port"]))) for each in entries)


def assert_each_is_listed_once(group):
    for sentinel in group.sentinels:
        others = [each for each in group.sentinels if each is not sentinel]
        assert listed(group, sentinel, "REPLICAS") == sorted(map(str, group.replicas()))
        assert listed(group, sentinel, "SENTINELS") == sorted(map(str, others))


class SharedGroup:
    """Its tests share one run of deploy/compose.yaml, and leave it healthy."""

    def adapt(self, group):
        pass

    def make_master(self, group, node):
        if group.master() is not node:
            group.sentinels[0].exec("redoubtctl", "failover", "--to", f"{self.host_of(node)}:6379")
            group.wait_healthy()

    @pytest.fixture(scope="class")
    def running(self, image, tmp_path_factory):
        directory = tmp_path_factory.mktemp("compose")
        with Project("deploy/compose.yaml", image, directory, PASSWORD) as project:
            group = define_group(project)
            self.adapt(group)
            yield project, start(project, group)

    @pytest.fixture
    def project(self, running, watch):
        watch(running[0])
        return running[0]

    @pytest.fixture
    def group(self, running, project):
        running[1].wait_healthy().master()("FLUSHALL")
        return running[1]

    def test_a_master_that_is_recreated_at_a_new_address_joins_as_a_replica(self, project, group):
        first = group.nodes[0]
        self.make_master(group, first)
        new = fail_over(group, lambda master: master.kill())
        new("SET", "while", "it was gone")
        project.move(first)
        project.up(first)
        group.wait_healthy()
        assert group.master() is new and first("GET", "while") == b"it was gone"
        assert_each_is_listed_once(group)

    def test_replicas_that_are_recreated_again_and_again_are_listed_once(self, project, group):
        group.master()("SET", "kept", "yes")
        replicas = group.replicas()
        for _ in range(self.RECREATIONS):
            for replica in replicas:
                project.move(replica)
            project.up(*replicas)
            group.wait_healthy()
        assert_each_is_listed_once(group)
        assert [node("GET", "kept") for node in group.nodes] == [b"yes"] * 3

    def test_the_group_returns_after_down_and_up_at_each_others_addresses(self, project, group):
        with Writer(group) as before:
            project.compose("stop")
        project.down()
        addresses = [each.host for each in project.processes]
        for container, address in zip(project.processes, addresses[1:] + addresses[:1]):
            project.move(container, address)
        project.up()
        group.wait_healthy()
        assert before.lost() == []
        assert_each_is_listed_once(group)
        old = group.master()
        old("FLUSHALL")
        fail_over(group, lambda master: master.kill())
        old.start()


class TestAsShipped(SharedGroup):
    RECREATIONS = 2

    def host_of(self, container):
        return container.name

    def test_every_container_becomes_healthy_and_none_runs_as_root(self, group):
        for container in group.nodes + group.sentinels:
            wait_for_health_check(container)
            assert re.search(r"Uid:\s+999\s", container.exec("cat", "/proc/1/status"))

    def test_the_commands_of_the_readme_work(self, project, group):
        status = project.compose("exec", "-T", "sentinel1", "redoubtctl", "status")
        assert all(f"{node.name}:6379" in status for node in group.nodes)
        assert group.master().exec("redis-cli", "set", "greeting", "hello") == "OK"

    def test_the_proxy_serves_the_network_by_name_and_the_host_by_its_port(self, project, group):
        assert group.sentinels[0].exec("redis-cli", "-h", "proxy", "incr", "n") == "1"
        assert "proxy:6379" in group.sentinels[0].exec("redoubtctl", "status")
        with Connection(project.published_port, password=PASSWORD) as client:
            assert client("INCR", "n") == 2
            old = group.master()
            old.kill()
            assert client("INCR", "n") == 3
        old.start()

    @pytest.mark.parametrize("fault, repair", [
        ("stop", "start"), ("kill", "start"), ("pause", "resume"), ("disconnect", "reconnect")])
    def test_no_write_is_lost_with_the_masters_container(self, group, fault, repair):
        old = group.master()
        new = fail_over(group, lambda master: getattr(master, fault)())
        getattr(old, repair)()
        group.wait_healthy()
        assert old("ROLE")[:2] == [b"slave", new.name.encode()]
        assert old("SCARD", "written") == new("SCARD", "written")

    def test_a_sentinel_starts_while_the_name_that_it_monitors_is_gone(self, group):
        first, sentinel = group.nodes[0], group.sentinels[0]
        self.make_master(group, first)

        def vanish(master):
            master.kill()
            sentinel.restart()
        fail_over(group, vanish)
        assert sentinel.exec("sh", "-c", "getent hosts node1 || echo gone") == "gone"
        first.start()

    def test_the_password_arrives_whole_and_shows_in_no_log_or_process_list(self, group):
        assert group.master()("CONFIG", "GET", "requirepass")[1] == PASSWORD.encode()
        for container in group.nodes + group.sentinels:
            assert container.connect(password=None).error("PING").startswith("NOAUTH")
            assert "hunter2" not in container.log() + docker("top", container.id)


class TestWithoutAnnouncedNames(SharedGroup):
    """The servers then know each other by IP address."""

    RECREATIONS = 5

    def adapt(self, group):
        for container in group.nodes + group.sentinels:
            container.settings["command"] = "--loglevel notice"

    def host_of(self, container):
        return container.host


@pytest.fixture
def open_project(image, tmp_path, watch):
    with contextlib.ExitStack() as cleanup:
        def opened(file, password=PASSWORD):
            project = cleanup.enter_context(Project(file, image, tmp_path, password))
            watch(project)
            return project
        yield opened


@pytest.fixture
def project(open_project):
    return open_project("deploy/compose.yaml")


def test_clients_outside_use_published_ports_and_configs_are_read_only_files(project, fleet):
    group = define_group(project)
    for container in project.processes:
        inside = container.port
        container.host, container.port = project.gateway, fleet.free_port()
        container.settings["ports"] = [f"{container.address}:{inside}",
                                       f"{container.host}:{container.port + 5000}:{inside + 5000}"]
    sentinels = " ".join(each.address for each in group.sentinels)
    login = f"requirepass {json.dumps(PASSWORD)}\n"
    configs = {node: f"""{login}
        group mymaster
        sentinels {sentinels}
        replica-announce-ip {node.host}
        replica-announce-port {node.port}""" for node in group.nodes}
    configs |= {sentinel: f"""{login}
        sentinel peers {sentinels}
        sentinel monitor mymaster {project.gateway} {group.nodes[0].port} 2
        sentinel durability mymaster sync
        sentinel auth-pass mymaster {json.dumps(PASSWORD)}
        sentinel announce-ip {sentinel.host}
        sentinel announce-port {sentinel.port}""" for sentinel in group.sentinels}
    for container, text in configs.items():
        file = project.directory / f"{container.name}.conf"
        file.write_text(text)
        file.chmod(0o644)
        program = "redoubt-node" if container in group.nodes else "redoubt-sentinel"
        container.settings.update(entrypoint=[program], command=["/etc/redoubt/node.conf"],
                                  volumes=[f"{file}:/etc/redoubt/node.conf:ro"])
    start(project, group)

    group.client().set("before", 1)
    old = group.master()
    new = fail_over(group, lambda master: master.kill())
    assert group.client().get("before") == b"1"
    old.start()
    group.wait_healthy()
    assert_each_is_listed_once(group)
    assert "Read-only file system" in new.connect().error("CONFIG", "REWRITE")
    assert ".state" in new.exec("ls", "/data") and ".state" in group.leader().exec("ls", "/data")


def test_a_password_from_compose_survives_config_rewrite(project):
    node = project.container("node1", 6379)
    file = "/data/node.conf"
    node.settings["entrypoint"] = ["redoubt-node", file, "--requirepass", "${REDOUBT_PASSWORD}"]
    project.compose("run", "--rm", "--no-deps", "-T", "--entrypoint", "touch", "node1", file)
    project.compose("up", "--detach", "--no-build", "--no-deps", "node1")
    wait_until(lambda: node("CONFIG", "REWRITE"))
    node.settings["entrypoint"] = ["redoubt-node", file]
    project.compose("up", "--detach", "--no-build", "--no-deps", "node1")
    assert wait_until(lambda: node("CONFIG", "GET", "requirepass"))[1] == PASSWORD.encode()
    assert "hunter2" not in node.log()


def test_a_node_falls_back_to_epoll_where_seccomp_denies_io_uring(project):
    profile = project.directory / "seccomp.json"
    profile.write_text(json.dumps({"defaultAction": "SCMP_ACT_ALLOW", "syscalls": [{
        "names": ["io_uring_setup", "io_uring_enter", "io_uring_register"],
        "action": "SCMP_ACT_ERRNO"}]}))
    node = project.container("node1", 6379)
    node.settings.update(entrypoint=["redoubt-node", "--requirepass", "${REDOUBT_PASSWORD}"],
                         security_opt=[f"seccomp={profile}"])
    project.compose("up", "--detach", "--no-build", "--no-deps", "node1")
    wait_until(lambda: node("SET", "k", "v"))
    assert node("GET", "k") == b"v"
    node.wait_for_log("using epoll")


def test_the_localhost_group_serves_the_host_through_a_failover(open_project, tmp_path, fleet):
    ports = {usual: fleet.free_port() for usual in (6379, 6380, 6381, 26379, 26380, 26381, 7000)}
    file = tmp_path / "deploy" / "localhost" / "compose.yaml"
    file.parent.mkdir(parents=True)
    file.write_text(re.sub(r"\b(2?63[78]\d|7000)\b", lambda usual: str(ports[int(usual[0])]),
                           (ROOT / file.relative_to(tmp_path)).read_text()))
    project = open_project(file, password="")
    services = [f"{role}{i}" for role in ("node", "sentinel") for i in (1, 2, 3)]
    servers = [project.container(service, port, host="127.0.0.1")
               for service, port in zip(services, ports.values())]
    group = start(project, ContainerGroup(servers[:3], servers[3:]))
    with Connection(ports[7000]) as proxied:
        proxied("SET", "before", 1)
        old = group.master()
        fail_over(group, lambda master: master.kill())
        assert proxied("GET", "before") == group.client().get("before") == b"1"
    old.start()
    group.wait_healthy()
    wait_for_health_check(old)


def test_the_cluster_forms_by_itself_and_keeps_its_keys_when_a_master_dies(open_project):
    project = open_project("deploy/cluster/compose.yaml")
    sentinels = [project.container(f"sentinel{i}", 26379) for i in (1, 2, 3)]
    shards = [ContainerGroup([project.container(f"node{i}{x}", 6379) for x in "ab"], sentinels,
                             f"shard{i}") for i in (1, 2, 3)]
    project.up()
    for shard in shards:
        shard.wait_healthy()
        for node in shard.nodes:
            wait_until(lambda: b"cluster_state:ok" in node("CLUSTER", "INFO"), interval=0.1)

    def replies(command):
        """redis-cli follows each redirection, by the name that the node announced."""
        lines = "".join(command.format(i) + "\n" for i in range(30))
        printed = shards[0].nodes[0].exec("redis-cli", "-c", input=lines).splitlines()
        return [line for line in printed if not line.startswith("-> Redirected")]
    wait_until(lambda: replies("SET key{0} {0}") == ["OK"] * 30, "writes to every shard")
    assert all(shard.master()("DBSIZE") for shard in shards)
    old = shards[1].wait_healthy().master()
    old.kill()
    shards[1].master(other_than=old)
    wait_until(lambda: replies("GET key{0}") == [str(i) for i in range(30)], "every key")

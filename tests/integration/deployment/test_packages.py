"""The two ways to install, each tried outside the checkout."""

import contextlib
import re
import shutil
import types

import pytest

from harness import Server
from harness.binaries import ROOT
from harness.containers import ContainerGroup, built_image, docker, run, unique_name
from harness.group import Group
from harness.writer import fail_over

pytestmark = pytest.mark.deployment

# The programs run before systemd is there, so that the package's own Depends must be enough. Only
# those stay, as the hosts have no way out.
HOST_IMAGE = """
FROM {base}
COPY redoubt.deb /
RUN apt-get update -qq && apt-get install -qq -y --no-install-recommends /redoubt.deb \\
 && redoubt-node --version && redoubt-sentinel --version && redoubt-proxy --version \\
 && redoubtctl --help \\
 && dpkg --purge redoubt && userdel redoubt && rm -r /var/lib/redoubt \\
 && apt-get install -qq -y --no-install-recommends systemd \\
 && rm -rf /var/cache/apt/* /var/lib/apt/lists/*
CMD ["/lib/systemd/systemd", "--unit=basic.target", "systemd.mask=timers.target"]
"""
# systemd mounts its container's cgroups, and makes a mount namespace for each service.
FOR_SYSTEMD = ["--env", "container=docker", "--cap-add", "SYS_ADMIN", "--cgroupns", "private",
               "--tmpfs", "/run", "--tmpfs", "/sys/fs/cgroup"]


class Host:
    def __init__(self, image, network, cleanup):
        self._id = docker("create", "--pull", "never", "--name", unique_name(),
                          "--network", network, "--dns", "127.0.0.1", *FOR_SYSTEMD, image)
        cleanup.callback(docker, "rm", "--force", self._id)
        docker("start", self._id)
        self.ip = docker("inspect", "--format",
                         "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}", self._id)
        self("timeout 60 sh -c 'until systemctl -q is-active basic.target; do sleep .1; done'")
        self("dpkg --install /redoubt.deb")

    def __call__(self, script, text=""):
        return docker("exec", "--interactive", self._id, "sh", "-ec", script, input=text)


class Service(Server):
    """The node, the sentinel or the proxy of a host."""

    def __init__(self, shell, role, port, directory):
        super().__init__(f"{role} on {shell.ip}", [], directory, port, "change me")
        self.shell, self.host = shell, shell.ip
        self.unit, self.config = f"redoubt-{role}.service", f"/etc/redoubt/{role}.conf"

    def running(self):
        return True

    def systemctl(self, words):
        return self.shell(f"systemctl {words} {self.unit}")

    def log(self):
        return self.shell(f"journalctl --unit {self.unit}")

    def uncomment_the_examples(self, hosts):
        text = re.sub(r"(?m)^#(?=\w)", "", self.shell(f"cat {self.config}"))
        text = re.sub(r"10\.0\.0\.(\d)\b(?=[: ])", lambda nth: hosts[int(nth[1]) - 1].ip, text)
        text = text.replace("bind 127.0.0.1 10.0.0.1\n", f"bind 127.0.0.1 {self.host}\n")
        self.shell(f"cat >{self.config}", text + "\n")


@pytest.fixture
def hosts(base_image, package):
    """Three clean Debian 12 hosts that have just installed the package."""
    with contextlib.ExitStack() as cleanup:
        image = cleanup.enter_context(
            built_image(HOST_IMAGE.format(base=base_image), package.parent))
        network = docker("network", "create", "--internal", unique_name())
        cleanup.callback(docker, "network", "rm", network)
        yield [Host(image, network, cleanup) for _ in range(3)]


def test_the_package_runs_a_group_under_systemd_from_install_to_purge(hosts, tmp_path, watch):
    nodes = [Service(host, "node", 6379, tmp_path) for host in hosts]
    sentinels = [Service(host, "sentinel", 26379, tmp_path) for host in hosts]
    proxy = Service(hosts[0], "proxy", 7000, tmp_path)
    watch(types.SimpleNamespace(processes=[*nodes, *sentinels, proxy], problems=list))
    for service in sentinels + nodes:
        service.uncomment_the_examples(hosts)
        service.systemctl("enable --now")
        service.connect()  # With no waiting, as systemd has heard that it is ready.
        assert "has no effect" not in service.log() and "is ignored" not in service.log()
    group = ContainerGroup(nodes, sentinels).wait_healthy()
    hosts[0](f"echo 'bind {proxy.host}' >>{proxy.config}")
    proxy.uncomment_the_examples(hosts)
    proxy.systemctl("enable --now")
    proxied = proxy.connect()

    fail_over(group, lambda master: master.systemctl("kill --signal KILL"))
    assert proxied("SET", "through", "the proxy") == "OK"
    group.wait_healthy().master()("FLUSHALL")
    fail_over(group, lambda master: master.systemctl("restart"))

    node, host = nodes[0], hosts[0]
    group.wait_healthy()
    for service in node, sentinels[0], proxy:
        assert host(f"systemd-analyze verify {service.unit} 2>&1") == ""
        host(f"systemd-analyze security --threshold=20 {service.unit}")
        assert host(f"stat -c %U /proc/{service.systemctl('show -P MainPID')}") == "redoubt"
        assert host(f"stat -c %U:%a {service.config}") == "redoubt:640"
    node("CONFIG", "SET", "maxmemory", "3gb")
    node("CONFIG", "REWRITE")
    node("SAVE")

    before = host("cat /etc/redoubt/*"), node.systemctl("show -P MainPID")
    host("dpkg --install /redoubt.deb")
    assert (host("cat /etc/redoubt/*"), node.systemctl("show -P MainPID")) == before

    host("dpkg --purge redoubt")
    assert host("systemctl list-units --no-legend --state=active 'redoubt*'") == ""
    assert host("find /etc /usr -name 'redoubt*'") == ""
    assert "dump.rdb" in host("ls /var/lib/redoubt/node")


def test_a_clone_builds_installs_and_fails_over(tmp_path, fleet, monkeypatch):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    clone, root, prefix = tmp_path / "clone", tmp_path / "root", tmp_path / "opt"
    run("git", "clone", "--quiet", ROOT.as_uri(), clone)
    run("cmake", "--preset", "release", "-DREDOUBT_TESTS=OFF", cwd=clone)
    run("cmake", "--build", "build", cwd=clone)
    install = ["cmake", "--install", clone / "build"]
    run("env", f"DESTDIR={root}", *install)
    edited = root / "etc" / "redoubt" / "node.conf"
    edited.write_text("port 7000\n")
    run("env", f"DESTDIR={root}", *install)
    assert edited.read_text() == "port 7000\n"
    run(*install, "--prefix", prefix)
    shutil.rmtree(clone)

    unit = (prefix / "lib" / "systemd" / "system" / "redoubt-node.service").read_text()
    assert f"\nExecStart={prefix}/bin/redoubt-node {prefix}/etc/redoubt/node.conf " in unit
    run("protoc", "--descriptor_set_out", tmp_path / "services", "proto/operator.proto",
        "proto/control.proto", cwd=root / "usr" / "share" / "redoubt")

    monkeypatch.setenv("REDOUBT_BIN", str(root / "usr" / "bin"))
    group = Group(fleet, down_after=1000, durability="sync").start()
    new = fail_over(group, lambda master: master.kill())
    assert new.address in group.ctl("status").stdout

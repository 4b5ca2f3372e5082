"""Servers in containers, on the machine's Docker engine. No image is ever pulled."""

import contextlib
import functools
import ipaddress
import json
import os
import secrets
import shutil
import subprocess

from .binaries import ROOT
from .group import Group
from .ports import free_port, release_port
from .process import Server

# Seconds. Some commands install packages.
PATIENCE = 600


def run(*argv, **options):
    """Returns the output, which a failure shows."""
    done = subprocess.run([str(word) for word in argv], text=True, timeout=PATIENCE,
                          capture_output=True, **options)
    assert done.returncode == 0, f"{argv} gave {done.returncode}:\n{done.stdout}{done.stderr}"
    return done.stdout


def docker(*args, **options):
    return run("docker", *args, **options).strip()


def _works(*argv):
    return shutil.which(argv[0]) and subprocess.run(argv, capture_output=True).returncode == 0


def has_engine():
    return _works("docker", "info")


@functools.cache
def compose_program():
    """Its words, or None."""
    programs = ("docker", "compose"), ("docker-compose",)
    return next((words for words in programs if _works(*words, "version")), None)


def unique_name():
    return f"redoubt-test-{secrets.token_hex(4)}"


@contextlib.contextmanager
def built_image(dockerfile, context, *options):
    name = unique_name()
    docker("build", "--force-rm", "--tag", name, "--file", "-", *options, context, input=dockerfile)
    try:
        yield name
    finally:
        docker("rmi", name)


def free_subnet():
    """Lets the engine choose, as it knows what is taken."""
    network = docker("network", "create", "--internal", unique_name())
    try:
        (details,) = json.loads(docker("network", "inspect", network))
        return ipaddress.ip_network(details["IPAM"]["Config"][0]["Subnet"])
    finally:
        docker("network", "rm", network)


class Container(Server):
    """The server that a compose service runs. The test reaches it at `host` and `port`."""

    def __init__(self, project, service, port):
        super().__init__(service, [], project.directory / service, port,
                         project.password or None)
        self.id = f"{project.name}-{service}"
        self.settings = {"container_name": self.id}  # Laid over those of the file.
        self._project = project
        self._running = True

    def running(self):
        return self._running

    def _do(self, *action, running):
        docker(*action, self.id)
        self._running = running
        return self

    def start(self):
        return self._do("start", running=True)

    def stop(self):
        self._do("stop", running=False)
        return self.inspect()["State"]["ExitCode"]

    def kill(self):
        self._do("kill", running=False)

    def pause(self):
        self._do("pause", running=False)

    def resume(self):
        self._do("unpause", running=True)

    def disconnect(self):
        self._do("network", "disconnect", self._project.network, running=False)

    def reconnect(self):
        self._do("network", "connect", "--ip", self.host, "--alias", self.name,
                 self._project.network, running=True)

    def exec(self, *argv, **options):
        return docker("exec", "--interactive", self.id, *argv, **{"input": "", **options})

    def inspect(self):
        return json.loads(docker("container", "inspect", self.id))[0]

    def log(self):
        return subprocess.run(["docker", "logs", self.id], stdout=subprocess.PIPE,
                              stderr=subprocess.STDOUT, errors="replace").stdout

    def problems(self):
        """The engine restarts a server that crashes, which would hide that."""
        restarts = subprocess.run(["docker", "inspect", "--format", "{{.RestartCount}}", self.id],
                                  capture_output=True, text=True).stdout.strip()
        return [f"the engine restarted {self}"] if int(restarts or 0) else []


class Project:
    """A compose file at work, under a name of its own. On leaving, all that it made is removed."""

    def __init__(self, file, image, directory, password="secret", internal=False):
        """An `internal` network has no route out, not even for names, and publishes no port."""
        self._internal = internal
        self.name = unique_name()
        self.network = f"{self.name}_default"
        self.directory, self.password = directory, password
        self.processes = []
        self._file = ROOT / file
        self.published_port = free_port()
        self._environment = {**os.environ, "REDOUBT_IMAGE": image, "REDOUBT_PASSWORD": password,
                             "REDOUBT_PORT": str(self.published_port)}
        self._subnet = free_subnet()
        self._addresses = map(str, self._subnet.hosts())
        self.gateway = next(self._addresses)

    def container(self, service, port, host=None):
        """It gets an address on the project's network, unless it is reached at `host`."""
        container = Container(self, service, port)
        self.processes.append(container)
        if host:
            container.host = host
        else:
            self.move(container)
        return container

    def move(self, container, address=None):
        """From the next `up`. The default is an address that was never used."""
        container.host = address or next(self._addresses)
        container.settings["networks"] = {"default": {"ipv4_address": container.host}}

    def compose(self, *args):
        # A service that has no fixed address must not take one that is yet to be used.
        pool = {"subnet": str(self._subnet), "gateway": self.gateway,
                "ip_range": str(list(self._subnet.subnets())[1])}
        override = self.directory / "override.yaml"
        override.write_text(json.dumps({
            "services": {each.name: each.settings for each in self.processes},
            "networks": {"default": {"internal": self._internal, "ipam": {"config": [pool]}}}}))
        return run(*compose_program(), "--project-name", self.name, "--file", self._file,
                   "--file", override, *args, env=self._environment, stdin=subprocess.DEVNULL)

    def up(self, *containers):
        """Recreates those whose settings changed."""
        self.compose("up", "--detach", "--no-build", *(each.name for each in containers))
        for container in containers or self.processes:
            container._running = True

    def down(self, *options):
        """Connect to no container until the next `up`: only root can fence its address off."""
        for container in self.processes:
            container._running = False
        self.compose("down", *options)

    def problems(self):
        return [problem for container in self.processes for problem in container.problems()]

    def _fence(self, action):
        """A route below the network's own, so that its addresses lead nowhere while it is gone."""
        if os.geteuid() == 0:
            run("ip", "route", action, "unreachable", self._subnet, "metric", 9999)

    def __enter__(self):
        self._fence("replace")
        return self

    def __exit__(self, *_):
        self.down("--volumes", "--timeout", "0")
        self._fence("delete")
        release_port(self.published_port)


class ContainerGroup(Group):
    """A group of servers that exist already. The sentinels may know them by name or by address."""

    flavor = "redoubt"

    def __init__(self, nodes, sentinels, name="mymaster"):
        self.nodes, self.sentinels, self.name = nodes, sentinels, name
        self.password, self.sentinel_password = nodes[0].password, sentinels[0].password

    def server_at(self, host, port):
        return next((server for server in self.nodes + self.sentinels
                     if host in (server.name, server.host) and port == server.port), None)

    def _identify(self, entry):
        return self.server_at(entry["ip"], int(entry["port"]))

"""The image in the place of the Redis image."""

import contextlib
import json
import shutil
from pathlib import Path

import pytest

from harness import wait_until
from harness.containers import ContainerGroup, Project, docker, unique_name
from harness.writer import Writer

pytestmark = pytest.mark.deployment


@pytest.fixture(params=["flags", "mounted", "shell"])
def project(request, image, tmp_path, watch):
    style = request.param
    folder = shutil.copytree(Path(__file__).parent / "redis_style" / style, tmp_path / style)
    file = folder / "compose.yaml"
    file.write_text(file.read_text().replace("image: redis:7.2", f"image: {image}"))
    with Project(file, image, tmp_path, password="", internal=True) as opened:
        opened.style = style
        watch(opened)
        yield opened


def test_a_compose_file_for_redis_fails_over_with_only_the_image_swapped(project):
    names = "redis-master", "redis-replica1", "redis-replica2"
    group = ContainerGroup([project.container(name, 6379) for name in names],
                           [project.container(f"sentinel{i}", 26379) for i in (1, 2, 3)])
    for node in group.nodes:
        node.password = group.password = "secret" if project.style == "mounted" else None
    project.up()
    old = group.wait_healthy().master()
    assert old.connect().pipeline([("SET", "before", 1), ("WAIT", 2, 0)]) == ["OK", 2]
    with Writer(group) as writer:
        old.kill()
        new = group.master(other_than=old)
        writer.wait_for_writes(on=new)
    old.start()
    assert group.wait_healthy().master() is new and old("GET", "before") == b"1"
    for container in new, group.sentinels[0]:
        wait_until(lambda: container.inspect()["State"]["Health"]["Status"] == "healthy",
                   interval=0.3)


@contextlib.contextmanager
def container(image, *command, options=()):
    name = unique_name()
    docker("run", "--detach", "--pull", "never", "--network", "none", "--name", name, *options,
           image, *command)
    try:
        yield lambda *argv: wait_until(
            lambda: docker("exec", name, "sh", "-c", '"$@" 2>/dev/null || true', "-", *argv),
            interval=0.1)
    finally:
        docker("rm", "--force", "--volumes", name)


@pytest.mark.parametrize("command, mode", [
    (["redis-server"], "no"),
    (["--protected-mode", "yes"], "yes"),
    (["sh", "-c", "echo protected-mode yes >/redis.conf && redis-server /redis.conf"], "yes"),
    (["redoubt-node"], "yes"),
])
def test_protected_mode_is_off_only_by_default_and_under_the_name_of_redis(image, command, mode):
    with container(image, *command) as run:
        assert run("redis-cli", "config", "get", "protected-mode").split()[1] == mode


def test_as_root_it_takes_over_its_volume_and_drops_to_its_user(image):
    with container(image, "--appendonly", "yes",
                   options=["--user", "root", "--tmpfs", "/data:mode=755"]) as run:
        wait_until(lambda: run("redis-cli", "save") == "OK")
        assert run("stat", "--format", "%u", "/proc/1", "/data/dump.rdb").split() == ["999"] * 2


def test_it_exposes_the_control_ports(image):
    ports = json.loads(docker("image", "inspect", image))[0]["Config"]["ExposedPorts"]
    assert {"6379/tcp", "11379/tcp", "26379/tcp", "31379/tcp"} <= ports.keys()

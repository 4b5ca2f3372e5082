"""The chart's pods at work, under the stand-ins of kubelet.py and control_plane.py."""

import itertools
import json
import threading

import pytest

from deployment.control_plane import ControlPlane
from harness import wait_until
from harness.resp import Connection, ReplyError
from harness.tls import Authority

pytestmark = pytest.mark.deployment

QUICK = {"proxies": {"drainSeconds": 1}}


def connect(cluster, port=6379, tls=None):
    """To the Service. The pod that it led to is in `pod`."""
    pod, target = cluster.endpoint("redoubt", port)
    connection = Connection((pod.host, target), tls=tls,
                            password=cluster.secret("redoubt", "password"))
    connection.pod = pod
    return connection


class Application:
    """Appends 0, 1, 2... to a list through the Service, and reconnects when its connection ends."""

    def __init__(self, cluster, tls=None):
        self._cluster, self._tls = cluster, tls
        self._acknowledged, self._surprises = [], []
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self.reconnections = 0

    def __enter__(self):
        with connect(self._cluster, tls=self._tls) as connection:
            connection("DEL", "log")
        self._thread.start()
        return self

    def __exit__(self, *failure):
        self._stop.set()
        self._thread.join()

    def _run(self):
        numbers = itertools.count()
        while not self._stop.wait(0.05):
            try:
                with connect(self._cluster, tls=self._tls) as connection:
                    self._write(connection, numbers)
            except OSError:
                pass
            except ReplyError as error:
                self._surprises.append(error)

    def _write(self, connection, numbers):
        try:
            while not self._stop.wait(0.005):
                number = next(numbers)
                connection("RPUSH", "log", number)
                self._acknowledged.append(number)
        except OSError as error:
            self.reconnections += 1
            if not connection.pod.deleted:
                self._surprises.append(f"{error!r}, although {connection.pod} stayed")

    def check(self):
        """It still writes, has seen no error, and each write is there once and in its place."""
        count = len(self._acknowledged) + 20
        wait_until(lambda: len(self._acknowledged) >= count, "writes", timeout=90)
        with wait_until(lambda: connect(self._cluster, tls=self._tls)) as connection:
            stored = list(map(int, connection("LRANGE", "log", 0, -1)))
        assert set(self._acknowledged[:count]) - set(stored) == set()
        assert stored == sorted(set(stored))
        assert self._surprises == []


def redoubtctl(cluster, *words):
    """In a sentinel's pod, where it needs no option."""
    pod = wait_until(lambda: [pod for pod in cluster.pods("redoubt-sentinel")
                              if pod.ready and not pod.deleted], "a ready sentinel")[0]
    return json.loads(pod.exec("redoubtctl", "--json", *words).stdout or "{}")


def wait_healthy(cluster, nodes=3, sentinels=3):
    """Also until no server is listed that has gone. Returns the report."""
    def report():
        status = redoubtctl(cluster, "status")
        return (status.get("healthy") and len(status["sentinels"]) == sentinels
                and all(len(group["replicas"]) == nodes - 1 for group in status["groups"])
                and status)
    cluster.wait_rolled_out()
    return wait_until(report, "a healthy status", timeout=60, interval=0.3)


def master(cluster, nodes=3):
    address = wait_healthy(cluster, nodes)["groups"][0]["master"]["address"]
    return cluster.pod(address.split(".")[0])


class TestTheDefaults:
    """Its tests share one release, and leave it healthy."""

    @pytest.fixture(scope="class")
    def release(self, chart, image, tmp_path_factory):
        with ControlPlane(chart, image, tmp_path_factory.mktemp("pods")) as cluster:
            yield cluster

    @pytest.fixture
    def cluster(self, release, watch):
        watch(release)
        if not release.objects:
            release.helm(**QUICK)
        return release

    @pytest.fixture
    def application(self, cluster):
        wait_healthy(cluster)
        with Application(cluster) as running:
            running.check()
            yield running

    def test_doctor_finds_only_that_this_is_one_machine(self, cluster):
        status = wait_healthy(cluster)
        assert status["groups"][0]["durability"] == "sync"
        assert {each["zone"] for each in status["sentinels"]} == {"east", "north", "west"}
        findings = redoubtctl(cluster, "doctor", "--ignore", "disks")["findings"]
        assert {each["check"] for each in findings} == {"hosts"}

    def test_the_password_is_needed_and_in_no_argument_variable_or_log(self, cluster):
        password = cluster.secret("redoubt", "password").decode()
        for pod in cluster.pods():
            shown = pod.exec("cat", "/proc/1/cmdline", "/proc/1/environ").stdout
            assert "availability-zone" in shown and password not in shown + pod.log()
        pod, port = cluster.endpoint("redoubt", 6379)
        with Connection((pod.host, port)) as stranger:
            assert stranger.error("GET", "k").startswith("NOAUTH")

    def test_reads_stay_in_the_proxys_zone(self, cluster):
        masters_zone = master(cluster).zone

        def reads_nearby():
            with connect(cluster, 6380) as reader:
                info = reader.info()
                return (reader.pod.zone != masters_zone and info["role"] == "slave"
                        and info["availability_zone"] == reader.pod.zone)
        wait_until(reads_nearby)

    @pytest.mark.parametrize("end", ["delete", "kill"])
    def test_the_masters_pod_ends(self, cluster, application, end):
        old = master(cluster)
        getattr(old, end)()
        wait_until(old.gone)
        application.check()
        wait_healthy(cluster)
        assert application.reconnections == 0

    def test_the_masters_zone_is_lost(self, cluster, application):
        cluster.lose_zone(master(cluster).zone)
        application.check()
        cluster.lost_zones.clear()
        wait_healthy(cluster)
        application.check()

    def test_scaling_to_five_nodes_and_back_while_one_of_the_new_is_master(self, cluster,
                                                                           application):
        cluster.helm(**QUICK, nodes={"count": 5})
        replicas = wait_healthy(cluster, nodes=5)["groups"][0]["replicas"]
        last = max(each["address"] for each in replicas)
        assert redoubtctl(cluster, "failover", "--to", last)["ok"]
        assert master(cluster, nodes=5).name == "redoubt-node-4"
        cluster.helm(**QUICK)
        wait_healthy(cluster)
        application.check()
        assert application.reconnections == 0

    def test_every_pod_is_deleted_at_once(self, cluster, application):
        pods = cluster.pods()
        for pod in pods:
            pod.delete()
        wait_until(lambda: all(pod.gone() for pod in pods), timeout=60)
        wait_healthy(cluster)
        application.check()

    def test_a_rolling_upgrade(self, cluster, application):
        before = cluster.pods()
        changed = {"podAnnotations": {"upgraded": "yes"}}
        cluster.helm(nodes=changed, sentinels=changed, proxies=QUICK["proxies"] | changed)
        assert all(pod.gone() for pod in before)
        wait_healthy(cluster)
        application.check()


@pytest.fixture
def cluster(chart, image, tmp_path, watch):
    with ControlPlane(chart, image, tmp_path) as running:
        watch(running)
        yield running


@pytest.mark.long
def test_lost_volumes_five_sentinels_and_back_and_a_kill_of_every_pod(cluster):
    cluster.helm(**QUICK)
    with Application(cluster) as application:
        application.check()
        cluster.lose_volume(master(cluster))
        cluster.lose_volume(cluster.pod("redoubt-sentinel-0"))
        wait_healthy(cluster)
        for count in (5, 3):
            cluster.helm(**QUICK, sentinels={"count": count})
            wait_until(lambda: wait_healthy(cluster, sentinels=count)["groups"][0]["quorum"]
                       == count // 2 + 1)
        for pod in cluster.pods():
            pod.kill()
        wait_healthy(cluster)
        application.check()


@pytest.mark.long
def test_tls_and_backups(cluster, tmp_path):
    authority = Authority(tmp_path)
    files = {"tls.crt": authority.cert, "tls.key": authority.key, "ca.crt": authority.ca}
    cluster.create_secret("keys", {name: path.read_bytes() for name, path in files.items()})
    cluster.helm(**QUICK, tls={"existingSecret": "keys"},
                 backup={"existingClaim": "backups", "keep": 2})
    tls = authority.client(identity=False)
    with Application(cluster, tls) as application:
        application.check()
        master(cluster).kill()
        wait_healthy(cluster)
        application.check()
    with connect(cluster, 6380, tls) as reader:
        assert reader("EXISTS", "log") == 1
    with pytest.raises((OSError, AssertionError)):
        connect(cluster)
    for _ in range(3):
        assert cluster.run_job(cluster.objects["CronJob", "redoubt-backup"]).exit_code == 0
    assert cluster.read_claim("backups", "ls").split() == ["mymaster.rdb", "mymaster.rdb.1"]
    assert " 1 key" in cluster.read_claim("backups", "redoubtctl", "check-rdb", "mymaster.rdb")


@pytest.mark.long
def test_a_cluster_forms_and_grows(cluster):
    def replies(command):
        lines = "".join(command.format(i) + "\n" for i in range(50))
        login = "REDISCLI_AUTH=$(cat $REDOUBT_PASSWORD_FILE)"
        printed = cluster.endpoint("redoubt", 6379)[0].exec(
            "sh", "-c", f'printf "$0" | {login} redis-cli -c', lines).stdout.splitlines()
        return [line for line in printed if not line.startswith("-> Redirected")]
    cluster.helm(shards=2, nodes={"count": 2})
    assert replies("SET key{0} {0}") == ["OK"] * 50
    for _ in range(2):
        cluster.helm(shards=3, nodes={"count": 2})
    shards = wait_healthy(cluster, nodes=2)["cluster"]["shards"]
    assert sorted(shard["slots"] for shard in shards) == [5461, 5461, 5462]
    assert replies("GET key{0}") == [str(i) for i in range(50)]

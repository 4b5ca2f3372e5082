"""A stand-in for the rest of Kubernetes: the controllers, volumes, DNS names and Services.

The pods share an internal Docker network, where each start gets an address that was never used.
They are spread over three zones, and a pod with a volume stays in that volume's zone.
"""

import base64
import itertools
import os
import threading

from deployment.chart import pod_template, selects
from deployment.kubelet import Pod
from harness import wait_until
from harness.containers import docker, free_subnet, run, unique_name

ZONES = ("east", "north", "west")
PATIENCE = 180  # Seconds, for a whole rollout.


class ControlPlane:
    """A context manager: on leaving, all that it made is removed."""

    def __init__(self, chart, image, directory):
        self.name, self.directory = unique_name(), directory
        self.processes = []  # Every pod that there has been.
        self.objects = {}
        self.lost_zones = set()
        self._chart, self._image = chart, image
        self._subnet = free_subnet()
        self._addresses = map(str, itertools.islice(self._subnet.hosts(), 1, None))
        self._claims = {}  # The zone of each, by name.
        self._serials, self._turns = itertools.count(), itertools.count()
        self._lock, self._closed = threading.RLock(), threading.Event()
        self._thread = threading.Thread(target=self._control)
        self._faults = []

    def __enter__(self):
        # A route below the network's own, so that its addresses lead nowhere once it is gone.
        self._fence("replace")
        docker("network", "create", "--internal", "--subnet", self._subnet, self.name)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closed.set()
        self._thread.join()
        for pod in self.processes:
            pod.kill()
        wait_until(lambda: not self.pods(), "the pods to end", timeout=PATIENCE)
        docker("network", "rm", self.name)
        if self._claims:
            docker("volume", "rm", *map(self._volume, self._claims))
        self._fence("delete")

    def _fence(self, action):
        if os.geteuid() == 0:
            run("ip", "route", action, "unreachable", self._subnet, "metric", 9999)

    def problems(self):
        return self._faults + [each for pod in self.processes for each in pod.problems()]

    def new_address(self):
        return next(self._addresses)

    def helm(self, **values):
        """Installs or upgrades the release, and waits until it is rolled out."""
        values["image"] = {"repository": self._image}
        rendered = self._chart.render(values, existing=self.objects.values())
        with self._lock:
            self.objects |= rendered
        self.wait_rolled_out()
        for job in rendered.of_kind("Job"):
            wait_until(lambda: self.run_job(job).exit_code == 0, "the job", timeout=PATIENCE)

    def create_secret(self, name, files):
        data = {key: base64.b64encode(value).decode() for key, value in files.items()}
        self.objects["Secret", name] = {"kind": "Secret", "data": data,
                                        "metadata": {"name": name, "namespace": "redoubt"}}

    def secret(self, name, key):
        return base64.b64decode(self.objects["Secret", name]["data"][key])

    def run_job(self, job):
        """Also takes a CronJob. Returns the pod when it has ended."""
        with self._lock:
            pod = self._start(job, f"{job['metadata']['name']}-{next(self._serials)}")
        wait_until(pod.gone, f"{pod} to end", timeout=PATIENCE)
        return pod

    def pods(self, prefix=""):
        """Those that exist, even if they are being deleted."""
        return [pod for pod in self.processes if pod.name.startswith(prefix) and not pod.gone()]

    def pod(self, name):
        return next(pod for pod in self.pods() if pod.name == name)

    def endpoint(self, service, port):
        """As kube-proxy does for a new connection: (a ready pod, its port)."""
        spec = self.objects["Service", service]["spec"]
        target = next(each["targetPort"] for each in spec["ports"] if each["port"] == port)
        pods = [pod for pod in self.pods()
                if pod.ready and not pod.deleted and selects(spec["selector"], pod.labels)]
        if not pods:
            raise ConnectionRefusedError(f"{service} has no endpoint")
        pod = pods[next(self._turns) % len(pods)]
        return pod, pod.port(target)

    def lose_zone(self, zone):
        """Its servers fall silent. Its proxies' clients are reset, to save their timeouts."""
        with self._lock:
            self.lost_zones.add(zone)
            pods = [pod for pod in self.pods() if pod.zone == zone]
        for pod in pods:
            if "-proxy-" not in pod.name:
                pod.disconnect()
            pod.kill()

    def lose_volume(self, pod):
        """As when a pod's host is gone along with its local disk."""
        with self._lock:
            pod.kill()
            wait_until(pod.gone)
            docker("volume", "rm", self._volume(f"data-{pod.name}"))
            del self._claims[f"data-{pod.name}"]

    def read_claim(self, claim, *argv):
        """Runs a command in that volume, and returns its output."""
        return docker("run", "--rm", "--pull", "never", "--network", "none", "--no-healthcheck",
                      "--volume", f"{self._volume(claim)}:/data:ro", self._image, *argv)

    def wait_rolled_out(self):
        def is_rolled_out(workload):
            pods = self._pods_of(workload)
            return len(pods) == workload["spec"]["replicas"] and all(
                pod.ready and not pod.deleted and pod.template == pod_template(workload)
                for pod in pods)
        wait_until(lambda: self.problems() or all(map(is_rolled_out, self._workloads())),
                   "every pod to be ready", timeout=PATIENCE, interval=0.1)
        assert self.problems() == []

    def _workloads(self):
        return [each for (kind, _), each in list(self.objects.items())
                if kind in ("StatefulSet", "Deployment")]

    def _pods_of(self, workload):
        selector = workload["spec"]["selector"]["matchLabels"]
        return [pod for pod in self.pods() if selects(selector, pod.labels)]

    def _control(self):
        try:
            while not self._closed.wait(0.1):
                with self._lock:
                    for workload in self._workloads():
                        if workload["kind"] == "StatefulSet":
                            self._step_stateful_set(workload)
                        else:
                            self._step_deployment(workload)
        except Exception as error:
            self._faults.append(f"the controllers failed: {error!r}")

    def _step_stateful_set(self, workload):
        """Pods come and go in parallel. An update goes down the ordinals, by readiness alone."""
        assert workload["spec"]["podManagementPolicy"] == "Parallel"
        names = [f"{workload['metadata']['name']}-{i}" for i in range(workload["spec"]["replicas"])]
        pods = {pod.name: pod for pod in self._pods_of(workload)}
        for name, pod in pods.items():
            if name not in names:
                pod.delete()
        for name in names:
            if name not in pods and self._claims.get(f"data-{name}") not in self.lost_zones:
                self._start(workload, name)
        for pod in map(pods.get, reversed(names)):
            if pod is not None and pod.template != pod_template(workload):
                pod.delete()
            if pod is None or pod.deleted or not pod.ready:
                break

    def _step_deployment(self, workload):
        wanted = workload["spec"]["replicas"]
        limits = workload["spec"]["strategy"]["rollingUpdate"]
        pods = [pod for pod in self._pods_of(workload) if not pod.deleted]
        old = [pod for pod in pods if pod.template != pod_template(workload)]
        if len(pods) - len(old) < wanted and len(pods) < wanted + limits["maxSurge"]:
            self._start(workload, f"{workload['metadata']['name']}-{next(self._serials)}")
        elif old and sum(pod.ready for pod in pods) > wanted - limits["maxUnavailable"]:
            old[0].delete()

    def _start(self, workload, name):
        template = pod_template(workload)
        alike = [pod.zone for pod in self.pods()
                 if pod.template["metadata"]["labels"] == template["metadata"]["labels"]]
        zone = min((each for each in ZONES if each not in self.lost_zones), key=alike.count)
        group = template["spec"]["securityContext"]["fsGroup"]
        mounts = {each["name"]: self._mount(each, zone, group)
                  for each in template["spec"]["volumes"]}
        for claim in workload["spec"].get("volumeClaimTemplates", []):
            claimed = f"{claim['metadata']['name']}-{name}"
            mounts[claim["metadata"]["name"]] = self._claim(claimed, zone, group)
            zone = self._claims[claimed]
        self.processes.append(Pod(self, name, template, zone, mounts, self._names(workload, name)))
        return self.processes[-1]

    def _names(self, workload, pod):
        """A pod has a name from its start only if its headless Service says so."""
        if workload["kind"] != "StatefulSet":
            return []
        service = workload["spec"]["serviceName"]
        spec = self.objects["Service", service]["spec"]
        assert spec["clusterIP"] == "None" and spec["publishNotReadyAddresses"]
        assert selects(spec["selector"], pod_template(workload)["metadata"]["labels"])
        return [f"{pod}.{service}.{workload['metadata']['namespace']}.svc.cluster.local"]

    def _mount(self, volume, zone, group):
        if "persistentVolumeClaim" in volume:
            return self._claim(volume["persistentVolumeClaim"]["claimName"], zone, group)
        if "secret" in volume:
            name = volume["secret"]["secretName"]
            files = {key: self.secret(name, key) for key in self.objects["Secret", name]["data"]}
        else:
            texts = self.objects["ConfigMap", volume["configMap"]["name"]]["data"]
            files = {key: text.encode() for key, text in texts.items()}
        folder = self.directory / f"mount-{next(self._serials)}"
        folder.mkdir()
        folder.chmod(0o755)
        for key, content in files.items():
            (folder / key).write_bytes(content)
            (folder / key).chmod(0o644)
        return folder

    def _volume(self, claim):
        return f"{self.name}-{claim}"

    def _claim(self, claim, zone, group):
        """A new volume belongs to root, and is writable only through the pod's `fsGroup`."""
        if claim not in self._claims:
            self._claims[claim] = zone
            docker("run", "--rm", "--pull", "never", "--network", "none", "--no-healthcheck",
                   "--user", "0", "--volume", f"{self._volume(claim)}:/data:nocopy", self._image,
                   "install", "-d", "-o", "0", "-g", group, "-m", "2775", "/data")
        return self._volume(claim)

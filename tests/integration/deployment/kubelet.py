"""A stand-in for the kubelet: it runs one rendered pod as a Docker container.

It keeps to the pod's command, variables, mounts, user, capabilities, memory limit, probes, preStop
sleep and grace period. A pod's containers run one after the other, which suits only jobs.
"""

import http.client
import re
import subprocess
import threading
import time

from harness.containers import docker

ZONE_LABEL = "topology.kubernetes.io/zone"


class Pod:
    """`mounts` has a Docker volume or a folder for each volume's name."""

    def __init__(self, cluster, name, template, zone, mounts, aliases):
        self.name, self.template, self.zone = name, template, zone
        self.labels = {**template["metadata"]["labels"], ZONE_LABEL: zone}
        self.host = cluster.new_address()
        self.ready = self.deleted = False
        self.exit_code = None
        self._cluster, self._spec = cluster, template["spec"]
        self._mounts, self._aliases = mounts, aliases
        self._id = f"{cluster.name}-{self.host}"
        self._log = cluster.directory / f"{name}-{self.host}.log"
        self._log.touch()
        self._kill_at = self._terminate_at = None
        self._faults = []
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def __str__(self):
        return f"{self.name} at {self.host}"

    def gone(self):
        return not self._thread.is_alive()

    def log(self):
        return self._log.read_text(errors="replace")

    def problems(self):
        return [f"{self} {fault}" for fault in self._faults]

    def port(self, name_or_number):
        ports = self._spec["containers"][0]["ports"]
        return next(each["containerPort"] for each in ports
                    if name_or_number in (each["name"], each["containerPort"]))

    def exec(self, *argv):
        return subprocess.run(["docker", "exec", self._id, *argv], capture_output=True, text=True,
                              timeout=120)

    def delete(self):
        """As `kubectl delete pod`. It does not wait."""
        if self.deleted:
            return
        hooks = self._spec["containers"][0].get("lifecycle", {})
        sleep = hooks["preStop"]["sleep"]["seconds"] if hooks else 0
        self._kill_at = time.monotonic() + self._spec.get("terminationGracePeriodSeconds", 30)
        self._terminate_at = time.monotonic() + sleep
        self.deleted = True

    def kill(self):
        """As a deletion with no grace period."""
        self._kill_at, self.deleted = 0, True

    def disconnect(self):
        docker("network", "disconnect", self._cluster.name, self._id)

    def _variables(self, container):
        fields = {"metadata.name": self.name}
        fields |= {f"metadata.labels['{name}']": value for name, value in self.labels.items()}
        return {each["name"]: each["value"] if "value" in each
                else fields[each["valueFrom"]["fieldRef"]["fieldPath"]]
                for each in container["env"]}

    def _docker_run(self, container):
        user, limits = self._spec["securityContext"], container["securityContext"]
        argv = ["docker", "run", "--rm", "--pull", "never", "--no-healthcheck", "--name", self._id,
                "--hostname", self.name, "--network", self._cluster.name, "--ip", self.host,
                "--user", f"{user['runAsUser']}:{user['runAsGroup']}",
                "--group-add", str(user["fsGroup"]), "--dns", "127.0.0.1",
                "--dns-option", "timeout:1", "--dns-option", "attempts:1"]
        argv += [f"--network-alias={alias}" for alias in self._aliases]
        argv += [f"--cap-drop={name}" for name in limits["capabilities"]["drop"]]
        if limits["readOnlyRootFilesystem"]:
            argv.append("--read-only")
        if not limits["allowPrivilegeEscalation"]:
            argv.append("--security-opt=no-new-privileges")
        if memory := container["resources"].get("limits", {}).get("memory"):
            argv.append(f"--memory={memory.removesuffix('i')}")
        for mount in container["volumeMounts"]:
            source = self._mounts[mount["name"]]
            options = "ro" if mount.get("readOnly") else "nocopy"
            argv.append(f"--volume={source}:{mount['mountPath']}:{options}")
        variables = self._variables(container)
        argv += [f"--env={name}={value}" for name, value in variables.items()]
        program, *words = (re.sub(r"\$\((\w+)\)", lambda found: variables[found[1]], word)
                           for word in container["command"] + container.get("args", []))
        return [*argv, "--entrypoint", program, container["image"], *words]

    def _run(self):
        try:
            for container in self._spec.get("initContainers", []) + self._spec["containers"]:
                with self._log.open("ab") as log:
                    process = subprocess.Popen(self._docker_run(container), stdout=log, stderr=log,
                                               stdin=subprocess.DEVNULL)
                self._attend(process, container)
                self.ready, self.exit_code = False, process.returncode
                if self.exit_code != 0:
                    break
            is_job = "restartPolicy" in self._spec
            if not is_job and self._kill_at != 0 and (self.exit_code != 0 or not self.deleted):
                self._faults.append(f"exited with {self.exit_code}")
        except Exception as error:
            self._faults.append(f"could not be run: {error!r}")

    def _attend(self, process, container):
        probes = {kind: Probe(self, container[kind])
                  for kind in ("readinessProbe", "livenessProbe") if kind in container}
        while process.poll() is None:
            now = time.monotonic()
            if self._kill_at is not None and now >= self._kill_at:
                self._signal("KILL")
            elif self._terminate_at is not None and now >= self._terminate_at:
                if self._signal("TERM"):
                    self._terminate_at = None
            elif probes and not self.deleted:
                self.ready = probes["readinessProbe"].passes(self.ready)
                if not probes["livenessProbe"].passes(True):
                    self._faults.append("failed its liveness probe")
                    self.kill()
            time.sleep(0.05)

    def _signal(self, name):
        """It fails while the container is still being created."""
        return subprocess.run(["docker", "kill", "--signal", name, self._id],
                              capture_output=True).returncode == 0


class Probe:
    def __init__(self, pod, spec):
        self._pod, self._spec = pod, spec
        self._due = self._failures = 0

    def passes(self, before):
        """Asks if it is time to, and otherwise repeats the verdict from before."""
        if time.monotonic() < self._due:
            return before
        self._due = time.monotonic() + self._spec.get("periodSeconds", 10)
        self._failures = 0 if self._ask() else self._failures + 1
        return self._failures == 0 or (
            before and self._failures < self._spec.get("failureThreshold", 3))

    def _ask(self):
        request = self._spec["httpGet"]
        connection = http.client.HTTPConnection(self._pod.host, self._pod.port(request["port"]),
                                                timeout=self._spec.get("timeoutSeconds", 1))
        try:
            connection.request("GET", request["path"])
            return 200 <= connection.getresponse().status < 400
        except (OSError, http.client.HTTPException):
            return False
        finally:
            connection.close()

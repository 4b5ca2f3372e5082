"""The Helm chart, rendered by Helm's library. To write deploy/kubernetes/redoubt.yaml afresh:

    cd tests/integration && /usr/bin/python3 -m deployment.chart
"""

import json
import subprocess
import tempfile
from pathlib import Path

from harness.binaries import ROOT, go_binary, go_is_too_old_for

CHART = ROOT / "deploy" / "kubernetes" / "redoubt"
MANIFEST = CHART.with_suffix(".yaml")
RENDERER = Path(__file__).parent / "render"
MANIFEST_HEAD = """\
# The chart beside this file, rendered with its defaults, for those without Helm. Put your
# registry's name in the `image:` lines, and then:
#
#   kubectl create namespace redoubt
#   kubectl -n redoubt create secret generic redoubt --from-literal password=...
#   kubectl apply -f redoubt.yaml
"""


class Refused(Exception):
    """By the schema, by a template or by the strict decoding."""


class Rendering(dict):
    """The objects by (kind, name)."""

    def __init__(self, result):
        super().__init__(((each["kind"], each["metadata"]["name"]), each)
                         for each in result["objects"])
        assert len(self) == len(result["objects"]), "two objects have one name"
        self.manifest, self.notes = result["manifest"], result["notes"]

    def of_kind(self, *kinds):
        return [each for (kind, _), each in self.items() if kind in kinds]


def selects(selector, labels):
    return selector.items() <= labels.items()


def pod_template(workload):
    return workload["spec"].get("jobTemplate", workload)["spec"]["template"]


class Chart:
    def __init__(self, directory):
        self._program = go_binary(RENDERER, directory)

    @staticmethod
    def needs_newer_go():
        return go_is_too_old_for(RENDERER)

    def render(self, values=None, existing=(), release="redoubt", namespace="redoubt",
               folder=CHART):
        """`existing` are the objects that the cluster has already."""
        request = {"release": release, "namespace": namespace, "values": values or {},
                   "existing": list(existing)}
        done = subprocess.run([self._program, folder], input=json.dumps(request), text=True,
                              capture_output=True)
        if done.returncode != 0:
            raise Refused(done.stderr)
        return Rendering(json.loads(done.stdout))

    def plain_manifest(self):
        return MANIFEST_HEAD + self.render({"auth": {"existingSecret": "redoubt"}}).manifest


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        MANIFEST.write_text(Chart(Path(scratch)).plain_manifest())

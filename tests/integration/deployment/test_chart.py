"""What the Helm chart renders. Every object has passed Kubernetes' strict decoding by then."""

import base64
import re
import shutil

import pytest

from deployment.chart import CHART, MANIFEST, Refused, pod_template, selects

pytestmark = pytest.mark.deployment

WORKLOADS = ("StatefulSet", "Deployment", "Job", "CronJob")
PLACED = {"nodeSelector": {"pool": "data"}, "priorityClassName": "high",
          "podAnnotations": {"a": "true"}, "tolerations": [{"key": "data", "operator": "Exists"}]}
EVERYTHING = {
    "image": {"pullSecrets": [{"name": "registry"}]},
    "tls": {"existingSecret": "keys", "authClients": True},
    "spread": {"hosts": "required", "zones": "required"},
    "nodes": {**PLACED, "storage": {"className": "fast"}, "config": "maxmemory-policy allkeys-lru"},
    "sentinels": {**PLACED, "count": 5},
    "proxies": PLACED,
    "service": {"type": "LoadBalancer", "annotations": {"internal": "true"}},
    "networkPolicy": {"clients": [{"podSelector": {}}], "metrics": [{"namespaceSelector": {}}]},
    "serviceMonitor": {"enabled": True, "labels": {"release": "prometheus"}},
    "backup": {"existingClaim": "backups"},
}


@pytest.fixture(params=[{}, EVERYTHING, {**EVERYTHING, "shards": 11}],
                ids=["defaults", "everything", "shards"])
def rendered(request, chart):
    return chart.render(request.param, release="shop", namespace="123")


def templates(rendered, kinds=WORKLOADS):
    return [pod_template(each) for each in rendered.of_kind(*kinds)]


def test_the_plain_manifest_is_the_charts(chart):
    assert MANIFEST.read_text() == chart.plain_manifest(), "chart.py says how to write it afresh"


def test_the_decoding_refuses_a_misspelt_field(chart, tmp_path):
    copy = shutil.copytree(CHART, tmp_path / "chart")
    file = copy / "templates" / "_pods.tpl"
    file.write_text(file.read_text().replace("readinessProbe", "readinessprobe"))
    with pytest.raises(Refused, match="unknown field.*readinessprobe"):
        chart.render(folder=copy)


@pytest.mark.parametrize("values, cause", [
    ({"node": {"count": 3}}, "node"),
    ({"nodes": {"count": 1}}, "count"),
    ({"sentinels": {"count": 4}}, "count"),
    ({"durability": "always"}, "durability"),
    ({"nodes": {"resources": {"limits": {"memory": "1g"}}}}, "memory"),
    ({"nodes": {"resources": {"limits": None}}}, "limits"),
    ({"fullnameOverride": "x" * 41}, "at most 39 more"),
])
def test_a_wrong_value_is_refused_by_name(chart, values, cause):
    with pytest.raises(Refused, match=cause):
        chart.render(values)


def test_every_pod_has_the_restricted_profile_and_no_rights(rendered):
    for template in templates(rendered):
        pod = template["spec"]
        assert pod["securityContext"]["runAsNonRoot"] and not pod["automountServiceAccountToken"]
        assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
        for volume in pod["volumes"]:
            assert volume.keys() & {"secret", "configMap", "persistentVolumeClaim"}
        for container in pod["containers"] + pod.get("initContainers", []):
            assert container["securityContext"] == {
                "allowPrivilegeEscalation": False, "readOnlyRootFilesystem": True,
                "capabilities": {"drop": ["ALL"]}}
            assert container["command"][0].startswith("redoubt")


def test_each_server_is_in_one_workload_and_one_budget(rendered):
    for template in templates(rendered, ("StatefulSet", "Deployment")):
        for kinds in ("StatefulSet", "Deployment"), ("PodDisruptionBudget",):
            assert sum(selects(each["spec"]["selector"]["matchLabels"],
                               template["metadata"]["labels"])
                       for each in rendered.of_kind(*kinds)) == 1


def test_every_services_ports_lead_somewhere(rendered):
    for service in rendered.of_kind("Service"):
        chosen = [each for each in templates(rendered)
                  if selects(service["spec"]["selector"], each["metadata"]["labels"])]
        assert chosen
        for template in chosen:
            ports = template["spec"]["containers"][0]["ports"]
            offered = {value for port in ports for value in port.values()}
            assert {each.get("targetPort", each["port"])
                    for each in service["spec"]["ports"]} <= offered


def test_the_policy_opens_every_port_and_the_control_ports_only_to_the_release(rendered):
    (policy,) = (each["spec"] for each in rendered.of_kind("NetworkPolicy"))
    for template in templates(rendered):
        assert selects(policy["podSelector"]["matchLabels"], template["metadata"]["labels"])
        for port in template["spec"]["containers"][0].get("ports", []):
            sources = [rule.get("from") for rule in policy["ingress"]
                       if {"port": port["containerPort"]} in rule["ports"]]
            assert sources
            if port["name"] == "control":
                assert sources == [[{"podSelector": policy["podSelector"]}]]


def test_the_password_is_new_at_an_install_and_kept_by_an_upgrade(chart):
    def password(rendering):
        return base64.b64decode(rendering["Secret", "redoubt"]["data"]["password"])
    installed = chart.render()
    assert len(password(installed)) == 32 and password(installed) != password(chart.render())
    assert chart.render(existing=installed.values()) == installed


@pytest.mark.parametrize("limit, maxmemory", [
    ("1Gi", 644245094), ("1.5G", 900000000), ("512Mi", 322122547), ("1Ti", 659706976665)])
def test_maxmemory_follows_the_limit(chart, limit, maxmemory):
    rendering = chart.render({"nodes": {"resources": {"limits": {"memory": limit}}}})
    config = rendering["ConfigMap", "redoubt"]["data"]["node.conf"]
    assert re.findall(r"(?m)^maxmemory (.*)", config) == [str(maxmemory)]


@pytest.mark.parametrize("values, restarted", [
    ({"nodes": {"config": "hz 20"}}, {"redoubt-node"}),
    ({"nodes": {"count": 5}}, {"redoubt-sentinel"}),
    ({"sentinels": {"count": 5}}, {"redoubt-sentinel"}),
    ({"proxies": {"count": 3}}, set()),
])
def test_a_change_restarts_only_those_whose_config_it_changes(chart, values, restarted):
    before, after = chart.render(), chart.render(values)
    assert {name for (kind, name), each in after.items() if kind in WORKLOADS
            and pod_template(each) != pod_template(before[kind, name])} == restarted


@pytest.mark.parametrize("before, after", [(3, 2), (3, 0), (0, 3), (1, 0)])
def test_an_upgrade_that_would_drop_a_group_is_refused(chart, before, after):
    installed = chart.render({"shards": before})
    with pytest.raises(Refused, match="with its data"):
        chart.render({"shards": after}, existing=installed.values())

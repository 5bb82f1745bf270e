"""The alerts, the dashboard and the autoscaler ask for what a server really exports."""

import json
import re
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.deploy.tools import DEPLOY, load, run, yaml
from tests.servers import gaussian

ALERT_TESTS = Path(__file__).with_name("alerts_test.yml")
[GROUP] = load(DEPLOY / "prometheus/alerts.yml")["groups"]
[ADAPTER] = load(DEPLOY / "kubernetes/prometheus-adapter.yaml")["rules"]["custom"]
PANELS = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]

QUERIES = {
    "alerts": [rule["expr"] for rule in GROUP["rules"]],
    "dashboard": [
        target["expr"].replace("$__rate_interval", "1m")
        for panel in PANELS
        for target in panel["targets"]
    ],
    "autoscaler": [
        ADAPTER["metricsQuery"]
        .replace("<<.Series>>", ADAPTER["seriesQuery"].split("{")[0])
        .replace("<<.GroupBy>>", "pod")
        .replace("<<.LabelMatchers>>", 'pod!=""')
    ],
}


def metrics_in(query):
    """What is left of its words without labels, ranges, functions and operators."""
    bare = re.sub(r"\{.*?\}|\[.*?\]|\b(by|on) \(.*?\)", " ", query)
    return set(re.findall(r"\b[a-z_]\w*\b(?! *\()", bare)) - {"and", "or"}


@pytest.fixture(scope="module")
def families(server):
    server.encode(server.register(gaussian(8, 16)), gaussian(2, 8))
    for probe in ("/healthz", "/readyz", "/metrics"):
        server.http.get(probe)
    return list(text_string_to_metric_families(server.http.get("/metrics").text))


@pytest.mark.parametrize("source", QUERIES)
def test_every_metric_is_exported(source, families):
    # By declared type: a GPU's or a fault's metric has no sample on a healthy CPU server.
    suffixes = {"counter": ["_total"], "histogram": ["_bucket", "_sum", "_count"]}
    exported = {each.name + end for each in families for end in suffixes.get(each.type, [""])}
    for query in QUERIES[source]:
        assert set() < metrics_in(query) <= exported, query


def test_every_operation_is_exported(families):
    exported = {sample.labels.get("operation") for each in families for sample in each.samples}
    queries = " ".join(QUERIES["alerts"] + QUERIES["dashboard"])
    named = "|".join(re.findall(r'operation[=!~]+"(.*?)"', queries))
    assert set(named.split("|")) <= exported


def test_every_query_parses(tmp_path):
    rules = [{"record": name, "expr": query} for name in QUERIES for query in QUERIES[name]]
    file = tmp_path / "rules.yml"
    file.write_text(yaml.safe_dump({"groups": [{"name": "all", "rules": rules}]}))
    run("promtool", "check", "rules", "--lint=none", file)


def test_prometheus_accepts_its_configuration():
    run("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml")


def test_every_alert_fires_when_it_should():
    run("promtool", "test", "rules", ALERT_TESTS)
    cases = [
        case for test in load(ALERT_TESTS)["tests"] for case in test.get("alert_rule_test", [])
    ]
    fired = {case["alertname"] for case in cases if case["exp_alerts"]}
    assert fired == {rule["alert"] for rule in GROUP["rules"]}


def test_the_autoscaler_follows_the_mean_wait(tmp_path):
    [metric] = load(DEPLOY / "kubernetes/base/autoscaler.yaml")["spec"]["metrics"]
    assert metric["pods"]["metric"]["name"] == ADAPTER["name"]["as"]

    steps = {("sum", "busy"): 60, ("count", "busy"): 240, ("sum", "idle"): 0, ("count", "idle"): 0}
    series = [
        {"series": f'sparsecode_queue_wait_seconds_{part}{{pod="{pod}"}}', "values": f"0+{step}x9"}
        for (part, pod), step in steps.items()
    ]
    means = [{"labels": '{pod="busy"}', "value": 0.25}, {"labels": '{pod="idle"}', "value": 0}]
    case = {"expr": QUERIES["autoscaler"][0], "eval_time": "5m", "exp_samples": means}
    file = tmp_path / "test.yml"
    test = {"interval": "1m", "input_series": series, "promql_expr_test": [case]}
    file.write_text(yaml.safe_dump({"tests": [test]}))
    run("promtool", "test", "rules", file)

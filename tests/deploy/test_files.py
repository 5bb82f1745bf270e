"""Each file passes its own checker, and agrees with the server and with the other files."""

import re

import pytest
import yaml

from sparsecode import __version__
from sparsecode_service.settings import Settings
from tests.deploy.manifests import kustomized, pods
from tests.deploy.tools import DEPLOY, ROOT, load, run

COMPOSE = ROOT / "docker-compose.yml"
ENVOY = DEPLOY / "envoy/envoy.yaml"


def default(setting):
    return Settings.model_fields[setting].default


def longest_stop():
    return default("drain_seconds") + default("request_timeout")


def test_dockerfile_passes_hadolint():
    run("hadolint", "Dockerfile")


def test_compose_file_fits_its_schema():
    run("check-jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE)


def test_compose_publishes_on_loopback_and_mounts_files_that_exist():
    services = load(COMPOSE)["services"].values()
    ports = [port for service in services for port in service.get("ports", [])]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}
    sources = [mount.split(":")[0] for service in services for mount in service["volumes"]]
    assert {(ROOT / source).exists() for source in sources if source[0] == "."} == {True}


def test_compose_and_envoy_outwait_the_server():
    grace = load(COMPOSE)["services"]["replica-1"]["stop_grace_period"]
    assert int(grace.removesuffix("s")) > longest_stop()
    [idle] = re.findall(r"stream_idle_timeout: (\d+)s", ENVOY.read_text())
    assert int(idle) > default("request_timeout")


def test_envoy_accepts_its_configuration():
    run("envoy", "--mode", "validate", "--config-path", ENVOY)


def test_every_variable_is_a_setting():
    """The server would ignore a misspelt one."""
    files = [ROOT / "Dockerfile", COMPOSE, *DEPLOY.rglob("*.yaml"), DEPLOY / "healthcheck.py"]
    names = {name for file in files for name in re.findall(r"SPARSECODE_(\w+)", file.read_text())}
    assert "STORE" in names
    assert {name.lower() for name in names} <= set(Settings.model_fields)


def test_compose_and_the_manual_name_this_version_of_the_images():
    builds = [service for service in load(COMPOSE)["services"].values() if "build" in service]
    for service in builds:
        assert service["image"] == f"sparsecode:{__version__}-{service['build']['target']}"
    manual = "".join(page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
    tags = set(re.findall(r"\bsparsecode:(\w[\w.-]*\w)", manual))
    assert tags == {f"{__version__}-cpu", f"{__version__}-gpu"}


@pytest.mark.parametrize(
    ("folder", "target", "gpus"),
    [("kubernetes/base", "cpu", None), ("kubernetes/gpu", "gpu", 1), ("kserve", "cpu", None)],
)
def test_the_servers_pod(folder, target, gpus):
    pod = pods(kustomized(folder))["sparsecode"]["spec"]
    [container] = pod["containers"]
    assert container["image"] == f"sparsecode:{__version__}-{target}"
    assert container["resources"]["limits"].get("nvidia.com/gpu") == gpus
    ports = [port["containerPort"] for port in container["ports"]]
    assert ports == [default("port"), default("grpc_port")]
    assert pod["enableServiceLinks"] is False
    assert pod["terminationGracePeriodSeconds"] > longest_stop()


@pytest.mark.parametrize("overlay", ["base", "gpu"])
def test_manifests(overlay, tmp_path):
    objects, built = kustomized(f"kubernetes/{overlay}"), tmp_path / "manifests.yaml"
    built.write_text(yaml.safe_dump_all(objects.values()))
    # An object of an unknown kind is only warned about, so the passes are counted.
    report = run("kubernetes-validate", "--strict", built)
    assert report.count("passed for resource") == len(objects), report

    service = objects["Service", "sparsecode-replicas"]["spec"]
    ports = [port["port"] for port in service["ports"]]
    assert ports == [default("port"), default("grpc_port")]
    for port in ports:
        assert f"address: sparsecode-replicas, port_value: {port}" in ENVOY.read_text()

"""A real Kubernetes API server takes the manifests, under the restricted pod security level.

There is no node, so no pod starts.
"""

import json
import secrets
import subprocess
import uuid

import pytest
import yaml

from tests.deploy.manifests import kustomized, pods
from tests.deploy.tools import DEPLOY, tool
from tests.programs import free_ports, running

pytestmark = pytest.mark.long
FOLDERS = ["kubernetes/base", "kubernetes/gpu", "kserve"]


def flags(values):
    return [f"--{name}={value}" for name, value in values.items()]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Runs kubectl on it, with any objects as its input. A warning is a failure."""
    folder, token = tmp_path_factory.mktemp("cluster"), secrets.token_hex()
    port, *etcd_ports = free_ports(3)
    clients, peers = (f"http://127.0.0.1:{each}" for each in etcd_ports)
    (folder / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")
    (folder / "kubeconfig").write_text("{apiVersion: v1, kind: Config}")
    subprocess.run([tool("openssl"), "genrsa", "-out", folder / "accounts.key"], check=True)
    etcd = {
        "data-dir": "etcd",
        "listen-client-urls": clients,
        "advertise-client-urls": clients,
        "listen-peer-urls": peers,
        "initial-advertise-peer-urls": peers,
        "initial-cluster": f"default={peers}",
    }
    server = {
        "etcd-servers": clients,
        "bind-address": "127.0.0.1",
        "advertise-address": "127.0.0.1",
        # It would refuse to publish a loopback address.
        "endpoint-reconciler-type": "none",
        "secure-port": port,
        "cert-dir": ".",
        "token-auth-file": "tokens.csv",
        "authorization-mode": "RBAC",
        "service-cluster-ip-range": "10.0.0.0/24",
        "service-account-issuer": "https://localhost",
        "service-account-key-file": "accounts.key",
        "service-account-signing-key-file": "accounts.key",
    }
    client = {
        "kubeconfig": folder / "kubeconfig",
        "cache-dir": folder / "cache",
        "server": f"https://127.0.0.1:{port}",
        "certificate-authority": folder / "apiserver.crt",
        "token": token,
        "warnings-as-errors": "true",
    }

    def kubectl(*arguments, objects=()):
        command = [tool("kubectl"), *flags(client), *arguments]
        text = yaml.safe_dump_all(objects)
        return subprocess.run(command, input=text, capture_output=True, text=True)

    def ready():
        return kubectl("get", "--raw=/readyz").returncode == 0

    with (
        running([tool("etcd"), *flags(etcd)], folder / "etcd.log", lambda: True),
        running([tool("kube-apiserver"), *flags(server)], folder / "apiserver.log", ready),
    ):
        yield kubectl


@pytest.fixture
def kubectl(cluster):
    """In a new namespace that enforces the restricted level."""
    name = uuid.uuid4().hex
    labels = {f"pod-security.kubernetes.io/{mode}": "restricted" for mode in ("enforce", "warn")}
    objects = [
        {"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name, "labels": labels}},
        # A controller would make this.
        {"apiVersion": "v1", "kind": "ServiceAccount", "metadata": {"name": "default"}},
    ]

    def in_namespace(*arguments, objects=()):
        return cluster(f"--namespace={name}", *arguments, objects=objects)

    accepted(create(in_namespace, *objects))
    return in_namespace


def create(kubectl, *objects):
    return kubectl("create", "--validate=strict", "--filename=-", objects=objects)


def accepted(done):
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("folder", FOLDERS[:2])
def test_a_kustomization_is_applied(kubectl, folder):
    output = accepted(kubectl("apply", "--validate=strict", "--kustomize", DEPLOY / folder))
    assert output.count(" created\n") == len(kustomized(folder))


def test_the_claim_for_kserve_is_accepted(kubectl):
    accepted(create(kubectl, kustomized("kserve")["PersistentVolumeClaim", "sparsecode-kserve"]))


@pytest.mark.parametrize("folder", FOLDERS)
def test_its_pods_are_admitted(kubectl, folder):
    """The level is enforced on pods alone. A Deployment only draws warnings."""
    made = pods(kustomized(folder))
    accepted(create(kubectl, *made.values()))
    stored = json.loads(accepted(kubectl("get", "pods", "--output=json")))["items"]
    names = {pod["metadata"]["name"] for pod in stored}
    assert names == ({"sparsecode"} if folder == "kserve" else {"sparsecode", "sparsecode-envoy"})


@pytest.mark.parametrize("folder", FOLDERS)
def test_the_same_pods_are_refused_with_a_setting_less(kubectl, folder):
    for pod in pods(kustomized(folder)).values():
        del pod["spec"]["containers"][0]["securityContext"]["capabilities"]
        refusal = create(kubectl, pod).stderr
        assert 'is forbidden: violates PodSecurity "restricted' in refusal
        assert "unrestricted capabilities" in refusal


def test_a_misspelt_field_is_refused(kubectl):
    [pod] = pods(kustomized("kserve")).values()
    pod["spec"]["containers"][0]["readynessProbe"] = {}
    assert 'unknown field "spec.containers[0].readynessProbe"' in create(kubectl, pod).stderr

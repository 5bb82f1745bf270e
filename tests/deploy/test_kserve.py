"""The InferenceService, against KServe's own models of its API, and its settings on a server."""

import ast
import re
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from tests.deploy.manifests import kustomized, pods
from tests.servers import SERVE, Server

KSERVE = "kserve==0.21.0"
# KServe sets the first, and Knative the others.
INJECTED = {
    "INFERENCE_SERVICE_NAME": "sparsecode",
    "PORT": "8000",
    "K_SERVICE": "sparsecode-predictor",
    "K_CONFIGURATION": "sparsecode-predictor",
    "K_REVISION": "sparsecode-predictor-00001",
}


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    """The type of each field of each class. The package is only read: it needs many others."""
    folder = tmp_path_factory.mktemp("kserve")
    download = [sys.executable, "-m", "pip", "download", "--no-deps", "--only-binary=:all:"]
    subprocess.run([*download, "--dest", folder, KSERVE], check=True)
    found = {}
    with zipfile.ZipFile(*folder.glob("*.whl")) as wheel:
        for file in wheel.namelist():
            if file.startswith("kserve/models/v1beta1_"):
                text = wheel.read(file).decode()
                tables = re.findall(r"(?s)    (?:openapi_types|attribute_map) = (\{.*?\})", text)
                types, names = map(ast.literal_eval, tables)
                [name] = re.findall(r"(?m)^class (\w+)", text)
                found[name] = {names[field]: kind for field, kind in types.items()}
    return found


def misfits(models, value, kind):
    """The fields that KServe would not take. The API server's test checks Kubernetes' types."""
    for field, inner in value.items():
        wanted = models[kind].get(field)
        if wanted in models:
            yield from misfits(models, inner, wanted)
        elif not wanted or type(inner).__name__ != re.sub(r"^V1.*", "dict", wanted).split("[")[0]:
            yield field


@pytest.mark.long
def test_its_fields_are_kserves(models):
    service = kustomized("kserve")["InferenceService", "sparsecode"]
    assert list(misfits(models, service, "V1beta1InferenceService")) == []
    service["spec"]["predictor"] |= {"minReplicas": "2", "replicas": 2}
    assert list(misfits(models, service, "V1beta1InferenceService")) == ["minReplicas", "replicas"]


def test_a_server_with_its_settings_passes_its_probes_and_infers(tmp_path):
    pod = pods(kustomized("kserve"))["sparsecode"]["spec"]
    [container] = pod["containers"]
    mounts = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    for path in mounts.values():
        (tmp_path / path[1:]).mkdir(parents=True)
    for name in ("admin-keys", "api-keys"):
        (tmp_path / mounts["keys"][1:] / name).write_text(f"one-of-the-{name}")
    env = {each["name"]: re.sub("^/", f"{tmp_path}/", each["value"]) for each in container["env"]}

    with Server(tmp_path, *container["args"], command=SERVE[:-1], env=env | INJECTED) as server:
        for kind in ("startup", "readiness", "liveness"):
            probe = container[f"{kind}Probe"]["httpGet"]
            assert probe["port"] == container["ports"][0]["containerPort"]
            assert server.http.get(probe["path"]).status_code == 200
        with server.client("http", "one-of-the-admin-keys") as admin:
            admin.register("one", np.eye(3, 4))
            admin.set_alias("live", "one")
        assert (tmp_path / mounts["dictionaries"][1:] / "one.safetensors").exists()

        signals = {"name": "signals", "datatype": "FP64", "shape": [1, 3], "data": [0, 2, 0]}
        body = {"inputs": [signals]}
        for model in ("one", "@live"):
            path = f"/{env['PROTOCOL']}/models/{model}/infer"
            assert server.http.post(path, json=body).status_code == 401
            key = {"authorization": "Bearer one-of-the-api-keys"}
            answer = server.http.post(path, json=body, headers=key).json()
            outputs = {output["name"]: output["data"] for output in answer["outputs"]}
            assert (outputs["indices"], outputs["coefficients"]) == ([1], [2])

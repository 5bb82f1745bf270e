"""The objects that the kustomizations make, and the pods that a cluster would make of those."""

import yaml

from tests.deploy.tools import DEPLOY, run

# The fields of our predictor that are KServe's. It hands the others to the pod.
_SCALING = ("minReplicas", "maxReplicas")


def kustomized(folder):
    built = yaml.safe_load_all(run("kubectl", "kustomize", DEPLOY / folder))
    return {(each["kind"], each["metadata"]["name"]): each for each in built}


def pods(objects):
    found = {}
    for (kind, name), each in objects.items():
        if kind == "Deployment":
            found[name] = each["spec"]["template"]
        elif kind == "InferenceService":
            fields = each["spec"]["predictor"].items()
            found[name] = {"spec": {key: value for key, value in fields if key not in _SCALING}}
    return {
        name: {
            "apiVersion": "v1",
            "kind": "Pod",
            "metadata": template.get("metadata", {}) | {"name": name},
            "spec": template["spec"],
        }
        for name, template in found.items()
    }

"""The lowest version that pyproject.toml allows of each dependency works."""

import tomllib

import pytest
from packaging.requirements import Requirement

from tests.install.environments import ROOT, Environment, built_wheel

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = "files", "otel", "sklearn"
TOOLS = (
    "flask flask-cors jsonschema moto[s3] msgpack netCDF4 pandas pytest pyyaml safetensors "
    "scikit-image"
)
SERVICE = "access bad_requests client dictionaries encoding grpc lifecycle operation store"
TESTS = [
    *(f"tests/service/test_{name}.py" for name in SERVICE.split()),
    *(f"tests/files/test_{name}.py" for name in ("formats", "names", "text", "uploads")),
    *(f"tests/cli/test_{name}.py" for name in ("commands", "picture_files")),
    "tests/algorithms/test_answers.py",
    "tests/drop_ins/test_drop_in.py",
    "tests/releases",
]
# These need protoc and torch.
LEFT_OUT = "generated_code_is_current or (the_one_that_answers and v0 and not v0_blas)"


def floors():
    extras = [line for name in EXTRAS for line in PROJECT["optional-dependencies"][name]]
    for requirement in map(Requirement, PROJECT["dependencies"] + extras):
        (floor,) = [each.version for each in requirement.specifier if each.operator == ">="]
        yield f"{requirement.name}=={floor}"


@pytest.mark.long
def test_the_lowest_versions_pass_the_tests(tmp_path, tmp_path_factory):
    environment = Environment(tmp_path)
    environment.install(built_wheel(tmp_path_factory), *floors(), *TOOLS.split())
    print(environment.pytest(*TESTS, "-k", f"not ({LEFT_OUT})"))

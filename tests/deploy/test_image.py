"""The Dockerfile's own commands for its default target, run in a clean folder with no engine."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from sparsecode_service.client import Client
from tests.deploy.tools import ROOT
from tests.reference import assert_is_omp
from tests.servers import Server, gaussian


def stages(root=""):
    """Each stage's instructions, after those it inherits, with the image's paths under `root`."""
    text = re.sub(r"(?m)^#.*\n|\\\n", "", (ROOT / "Dockerfile").read_text())
    text = re.sub(r"(?<![\w/])/(?=(opt|src|wheels|data)\b)", f"{root}/", text)
    found = {}
    for word, rest in re.findall(r"(?m)^([A-Z]+) (.*)", text):
        if word == "FROM":
            base, name = rest.split(" AS ")
            steps = found[name] = [*found.get(base, [])]
        else:
            steps.append((word, rest))
    return found


def build(steps, environment):
    folder = None
    for word, rest in steps:
        if word == "WORKDIR":
            folder = Path(rest)
            folder.mkdir(parents=True)
        elif word == "COPY" and not rest.startswith("--from"):
            *sources, target = rest.split()
            for source in sources:
                if (ROOT / source).is_dir():
                    ignored = shutil.ignore_patterns("__pycache__", "*.so")
                    shutil.copytree(ROOT / source, folder / target, ignore=ignored)
                else:
                    shutil.copy(ROOT / source, (folder or Path()) / target)
        # These two would change the host.
        elif word == "RUN" and not rest.startswith(("apt-get", "useradd")):
            subprocess.run(rest, shell=True, check=True, cwd=folder, env=environment)
        elif word == "ENV":
            expanded = rest.replace("$PATH", "/usr/bin:/bin")
            environment = environment | dict(pair.split("=") for pair in expanded.split())
    return environment


def test_targets_are_not_root_and_have_a_health_check():
    found = stages()
    assert list(found)[-1] == "cpu"
    for target in ("cpu", "gpu"):
        last = dict(found[target])
        assert int(last["USER"].split(":")[0]) > 0
        assert "HEALTHCHECK" in last


def test_the_context_holds_just_what_is_copied():
    copies = [rest for steps in stages().values() for word, rest in steps if word == "COPY"]
    sources = {name for rest in copies if "--from" not in rest for name in rest.split()[:-1]}
    assert sources == set(re.findall(r"(?m)^!(.*)", (ROOT / ".dockerignore").read_text()))


@pytest.mark.long
def test_install_and_start(tmp_path):
    root = tmp_path / "image"
    found = stages(root)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    build(found["build"], os.environ | {"PATH": path})
    # The last stage takes one folder from the first. The rest must not be needed.
    [kept] = [rest.split()[1] for _, rest in found["cpu"] if rest.startswith("--from=build ")]
    for folder in set(root.iterdir()) - set(Path(kept).parents):
        shutil.rmtree(folder)
    assert not list(root.rglob("site-packages/torch"))

    environment = build(found["cpu"], {}) | {"SPARSECODE_HOST": "127.0.0.1"}
    last = dict(found["cpu"])
    command = json.loads(last["ENTRYPOINT"]) + json.loads(last["CMD"])
    check = json.loads(last["HEALTHCHECK"].split(" CMD ")[1])

    def files():
        return {file: file.stat().st_mtime_ns for file in root.rglob("*") if file.is_file()}

    before = files()
    matrix, signals = gaussian(16, 32), gaussian(5, 16)
    with Server(root, command=command, env=environment, grpc_port=0, drain_seconds=0) as server:
        environment["SPARSECODE_PORT"] = str(urlsplit(server.url).port)
        assert subprocess.run(check, env=environment).returncode == 0
        for url in (server.url, server.grpc_url):
            with Client(url, retries=0) as client:
                client.register("one", matrix)
                assert_is_omp(matrix, signals, client.encode("one", signals))
        server.process.terminate()
        assert server.process.wait(60) == 0
        assert subprocess.run(check, env=environment, capture_output=True).returncode == 1

    # So the root file system can be read-only.
    written = {file for file, _ in files().items() - before.items()} - {server.log_path}
    assert {file.parent for file in written} == {Path(last["VOLUME"])}
    size = sum(file.stat().st_size for file in before if not file.is_symlink())
    print(f"\ninstalled: {size >> 20} MiB")

"""The Dockerfile, and its cpu target, built on a base image made from Debian's packages."""

import os
import re
import shutil
import signal
from urllib.parse import urlsplit

import pytest

from sparsecode import __version__
from sparsecode_service.client import Client
from tests.deploy.images import Buildah, Container
from tests.deploy.tools import DEPLOY, ROOT, tool
from tests.reference import assert_is_omp
from tests.servers import gaussian

USER = 10001
DOCKERFILE = re.sub(r"(?m)^#.*\n|\\\n", "", (ROOT / "Dockerfile").read_text())


def stages():
    """Each stage's instructions, after those it inherits."""
    found, steps = {}, []
    for word, rest in re.findall(r"(?m)^([A-Z]+) (.*)", DOCKERFILE):
        if word == "FROM":
            base, name = rest.split(" AS ")
            steps = found[name] = [*found.get(base, [])]
        else:
            steps.append((word, rest))
    return found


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


def test_the_base_is_pinned_and_pip_fetches_only_what_is_locked():
    assert re.search(r"(?m)^ARG BASE=python:3\.1[12]\.\d+-slim-[a-z]+$", DOCKERFILE)
    commands = re.findall(r"pip (?:install|wheel) [^&\n]*", DOCKERFILE)
    unlocked = [
        command
        for command in commands
        if not re.search("--require-hashes|--no-index|--no-deps --no-build-isolation", command)
    ]
    assert (bool(commands), unlocked) == (True, [])


@pytest.fixture(scope="module")
def container(tmp_path_factory):
    tool("buildah")
    if os.geteuid():
        pytest.skip("needs root, for buildah's and mmdebstrap's mounts")
    buildah = Buildah(tmp_path_factory.mktemp("images"))
    try:
        buildah.make_base("localhost/base")
        buildah.build("localhost/sparsecode", "localhost/base")
        yield Container(buildah, "localhost/sparsecode")
    finally:
        shutil.rmtree(buildah.folder)  # It holds some GiB.


@pytest.mark.long
def test_the_image_holds_locked_packages_and_no_compiler(container):
    def pins(text):
        return set(re.findall(r"(?m)^\S+==\S+", text.lower().replace("_", "-")))

    installed = pins(container.run("pip", "list", "--format=freeze").stdout)
    others = installed - pins((DEPLOY / "locks/cpu.txt").read_text())
    # The venv module brings these two.
    others = {pin for pin in others if not pin.startswith(("pip==", "setuptools=="))}
    assert others == {f"sparsecode=={__version__}"}
    assert container.run("pip", "check").returncode == 0
    assert not (container.root / "usr/bin/g++").exists()


@pytest.mark.long
def test_the_image_does_the_main_job(container, tmp_path):
    _, *health_check = container.config["Healthcheck"]["Test"]
    matrix, signals = gaussian(16, 32), gaussian(5, 16)

    # The second server finds the dictionary in the volume.
    for is_first in (True, False):
        with container.serving(tmp_path) as server:
            port = urlsplit(server.url).port
            assert container.run(*health_check, port=port).returncode == 0
            if is_first:
                server.register(matrix, "one")
            for url in (server.url, server.grpc_url):
                with Client(url, retries=0) as client:
                    assert_is_omp(matrix, signals, client.encode("one", signals))
            for page in ("/", "/docs"):
                assert server.http.get(page).status_code == 200
            container.stop(signal.SIGTERM)
            assert server.process.wait(120) == 0
            assert "ConnectionRefusedError" in container.run(*health_check, port=port).stderr

    # buildah cannot mount the root read-only. But whatever the server made is its user's.
    found = container.run("find", "/", "-xdev", "-user", str(USER), "-not", "-path", "/tmp/*")
    assert found.stdout.split() == ["/data", "/data/one.safetensors"]

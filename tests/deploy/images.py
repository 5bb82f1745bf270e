"""Builds and runs the Dockerfile's image with buildah, which needs no engine and no registry."""

import ast
import json
import os
import signal
import ssl
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.deploy.tools import ROOT, run, tool
from tests.servers import Server

# What the Dockerfile expects of its base image.
BASE_PACKAGES = "ca-certificates,passwd,python-is-python3,python3-dev,python3-venv"


class Buildah:
    """It keeps its images in `folder`, apart from the user's."""

    def __init__(self, folder):
        self.folder = folder
        self.flags = [f"--root={folder}/root", f"--runroot={folder}/run", "--storage-driver=vfs"]

    def __call__(self, *arguments):
        return run("buildah", *self.flags, *arguments).strip()

    def make_base(self, name):
        archive = self.folder / "base.tar"
        run("mmdebstrap", "--variant=apt", f"--include={BASE_PACKAGES}", "bookworm", archive)
        container = self("from", "scratch")
        self("add", container, archive, "/")
        self("config", "--env=PATH=/usr/sbin:/usr/bin:/sbin:/bin", container)
        self("commit", "--rm", container, name)
        archive.unlink()

    def build(self, name, base):
        volumes = [f"--volume={volume}:ro" for volume in self._pip_settings()]
        # Only Docker's format keeps a health check.
        flags = ["--format=docker", "--isolation=chroot", "--pull-never", *volumes]
        self("build", *flags, f"--build-arg=BASE={base}", f"--tag={name}", ROOT)

    def _pip_settings(self):
        """Mounts that give the build's pip the host's index and certificates, in no layer."""
        listed = subprocess.check_output([sys.executable, "-m", "pip", "config", "list"], text=True)
        pairs = [line.split("=", 1) for line in listed.splitlines()]
        # The environment's settings go last, and so win.
        pairs.sort(key=lambda pair: pair[0].startswith(":env:"))
        host = {key.rpartition(".")[2]: ast.literal_eval(value) for key, value in pairs}
        names = ("index-url", "trusted-host", "proxy", "timeout", "default-timeout")
        lines = ["[global]", *(f"{name} = {host[name]}" for name in names if name in host)]
        volumes = [f"{self.folder}/pip.conf:/etc/pip.conf"]
        if certificates := host.get("cert") or ssl.get_default_verify_paths().cafile:
            lines.append("cert = /etc/pip.pem")
            volumes.append(f"{os.path.realpath(certificates)}:/etc/pip.pem")
        (self.folder / "pip.conf").write_text("\n".join(lines))
        return volumes


class Container:
    def __init__(self, buildah, image):
        self._buildah = buildah
        self.config = json.loads(buildah("inspect", "--type=image", image))["Docker"]["config"]
        self.name = buildah("from", "--pull-never", image)
        self.root = Path(buildah("mount", self.name))
        self._pid_file = self.root / "tmp/server.pid"

    def _command(self, *words, **settings):
        """Runs as the image's user, with its variables and these, on the host's network."""
        flags = [f"--env=SPARSECODE_{name.upper()}={value}" for name, value in settings.items()]
        start = [tool("buildah"), *self._buildah.flags, "run", "--isolation=chroot"]
        return [*start, *flags, self.name, "--", *words]

    def run(self, *words, **settings):
        command = self._command(*words, **settings)
        return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)

    @contextmanager
    def serving(self, folder):
        """The image's own command, on loopback."""
        words = ["sh", "-c", 'echo $$ >/tmp/server.pid; exec "$@"', "sh"]
        words += [*self.config["Entrypoint"], *self.config["Cmd"]]
        command = self._command(*words, host="127.0.0.1", port=0, grpc_port=0, drain_seconds=0)
        # The server outlives a killed buildah, and must not hold the pipe that `Server` waits on.
        command = ["sh", "-c", 'exec "$@" </dev/null >&2', "sh", *command]
        try:
            with Server(folder, command=command) as server:
                yield server
        finally:
            with suppress(FileNotFoundError, ProcessLookupError):
                self.stop(signal.SIGKILL)

    def stop(self, number):
        """Signals the server itself, since buildah answers a SIGTERM by killing it."""
        pid = int(self._pid_file.read_text())
        self._pid_file.unlink()
        os.kill(pid, number)

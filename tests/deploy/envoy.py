"""A real Envoy on the shipped configuration and commands, with only their addresses changed."""

import os
import shutil
import signal
import socket
import subprocess
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import httpx

from tests.deploy.tools import DEPLOY, ROOT, load, tool, yaml
from tests.servers import until

COMPOSE = load(ROOT / "docker-compose.yml")["services"]
_DEPLOYMENT, *_ = yaml.safe_load_all((DEPLOY / "kubernetes/base/envoy.yaml").read_text())
POD = _DEPLOYMENT["spec"]["template"]["spec"]
[CONTAINER] = POD["containers"]
_COMMANDS = {
    "kubernetes": CONTAINER["command"] + CONTAINER["args"],
    "compose": COMPOSE["envoy"]["entrypoint"] + COMPOSE["envoy"]["command"],
}
_MOUNTED = {
    "kubernetes": load(DEPLOY / "envoy/kustomization.yaml")["configMapGenerator"][0]["files"],
    "compose": os.listdir(DEPLOY / "envoy"),
}
# The image is a bare Ubuntu, so the scripts get no more than these.
_PROGRAMS = ("bash", "cat", "dirname", "envoy", "grep", "sleep")


def ports(server):
    return urlsplit(server.url).port, urlsplit(server.grpc_url).port


def clusters(*servers):
    http, grpc = zip(*map(ports, servers), strict=True)
    return {"http": http, "grpc": grpc}


def _loopback(port):
    return {"socket_address": {"address": "127.0.0.1", "port_value": port}}


def _configuration(admin, ports):
    config = load(DEPLOY / "envoy/envoy.yaml")
    config["admin"]["address"] = _loopback(admin)
    [listener] = config["static_resources"]["listeners"]
    for bound in (listener, *listener["additional_addresses"]):
        bound["address"] = _loopback(0)
    for cluster in config["static_resources"]["clusters"]:
        [group] = cluster["load_assignment"]["endpoints"]
        addresses = map(_loopback, ports[cluster["name"]])
        group["lb_endpoints"] = [{"endpoint": {"address": address}} for address in addresses]
    return yaml.safe_dump(config)


class Envoy:
    def __init__(self, folder, platform="kubernetes", **ports):
        """`ports` are the replicas', for each cluster."""
        with socket.create_server(("127.0.0.1", 0)) as unused:
            admin = unused.getsockname()[1]
        self._folder, self._platform = folder / f"envoy-{admin}", platform
        programs = self._folder / "bin"
        programs.mkdir(parents=True)
        for name in _PROGRAMS:
            (programs / name).symlink_to(tool(name))
        for name in _MOUNTED[platform]:
            shutil.copy(DEPLOY / "envoy" / name, self._folder)
        (self._folder / "envoy.yaml").write_text(_configuration(admin, ports))
        self._env = {"PATH": str(programs), "ENVOY_ADMIN_PORT": str(admin)}
        self._started = []
        self.process = self._start([*_COMMANDS[platform], "--admin-address-path", "admin"])
        self._admin = httpx.Client(
            base_url=f"http://127.0.0.1:{admin}", timeout=60, trust_env=False
        )

    def __enter__(self):
        try:
            until(self._has_admin)
            until(lambda: self._admin.get("/ready").is_success)
            [listener] = self._get("/listeners")["listener_statuses"]
        except BaseException:
            self.__exit__()
            raise
        addresses = [listener["local_address"], *listener["additional_local_addresses"]]
        http, grpc = (address["socket_address"]["port_value"] for address in addresses)
        self.url, self.grpc_url = f"http://127.0.0.1:{http}", f"grpc://127.0.0.1:{grpc}"
        return self

    def __exit__(self, *error):
        self._admin.close()
        for process in self._started:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def stop(self):
        """As its platform would. Returns the exit status."""
        if self._platform == "kubernetes":
            hook = self._start(CONTAINER["lifecycle"]["preStop"]["exec"]["command"])
            assert hook.wait(120) == 0, self._log()
        self.process.terminate()
        return self.process.wait(120)

    def healthy(self):
        """The ports that it sends requests to."""
        failed = "failed_active_health_check"
        return {port for port, host in self._hosts() if not host["health_status"].get(failed)}

    def active(self, port):
        """How many requests wait for the replica on this port."""
        stats = dict(self._hosts())[port]["stats"]
        return next(int(stat.get("value", 0)) for stat in stats if stat["name"] == "rq_active")

    def count(self, cluster, counter):
        return self.stat(f"cluster.{cluster}.{counter}")

    def stat(self, name):
        [stat] = self._get("/stats", filter=f"^{name}$")["stats"]
        return stat["value"]

    def peak_memory(self):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) << 10

    def _start(self, command):
        command = [word.replace("/etc/envoy", str(self._folder)) for word in command]
        with (self._folder / "log").open("ab") as log:
            process = subprocess.Popen(
                command, cwd=self._folder, env=self._env, stderr=log, start_new_session=True
            )
        self._started.append(process)
        return process

    def _hosts(self):
        for cluster in self._get("/clusters")["cluster_statuses"]:
            for host in cluster.get("host_statuses", []):
                yield host["address"]["socket_address"]["port_value"], host

    def _log(self):
        return (self._folder / "log").read_text()

    def _has_admin(self):
        assert self.process.poll() is None, self._log()
        return (self._folder / "admin").exists()

    def _get(self, path, **query):
        return self._admin.get(path, params={"format": "json", **query}).json()

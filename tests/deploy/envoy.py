"""A real Envoy on the shipped configuration, with only its addresses changed."""

import subprocess

import httpx

from tests.deploy.tools import DEPLOY, load, tool, yaml
from tests.servers import until


def _loopback(port):
    return {"socket_address": {"address": "127.0.0.1", "port_value": port}}


def _configuration(ports):
    config = load(DEPLOY / "envoy/envoy.yaml")
    [listener] = config["static_resources"]["listeners"]
    for bound in (config["admin"], listener, *listener["additional_addresses"]):
        bound["address"] = _loopback(0)
    for cluster in config["static_resources"]["clusters"]:
        [group] = cluster["load_assignment"]["endpoints"]
        addresses = map(_loopback, ports[cluster["name"]])
        group["lb_endpoints"] = [{"endpoint": {"address": address}} for address in addresses]
    return yaml.safe_dump(config)


class Envoy:
    def __init__(self, folder, **ports):
        """`ports` are the replicas', for each cluster."""
        self._folder = folder
        (folder / "envoy.yaml").write_text(_configuration(ports))
        flags = "-c envoy.yaml --admin-address-path admin --disable-hot-restart --concurrency 2"
        with (folder / "envoy.log").open("wb") as log:
            self._process = subprocess.Popen(
                [tool("envoy"), *flags.split()], cwd=folder, stderr=log
            )
        self._admin = httpx.Client(timeout=60, trust_env=False)

    def __enter__(self):
        try:
            self._admin.base_url = f"http://{until(self._admin_address)}"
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
        self._process.kill()
        self._process.wait()

    def healthy(self):
        """The ports that it sends requests to."""
        return {
            host["address"]["socket_address"]["port_value"]
            for cluster in self._get("/clusters")["cluster_statuses"]
            for host in cluster.get("host_statuses", [])
            if not host["health_status"].get("failed_active_health_check")
        }

    def count(self, cluster, counter):
        [stat] = self._get("/stats", filter=rf"^cluster\.{cluster}\.{counter}$")["stats"]
        return stat["value"]

    def _admin_address(self):
        assert self._process.poll() is None, (self._folder / "envoy.log").read_text()
        file = self._folder / "admin"
        return file.exists() and file.read_text()

    def _get(self, path, **query):
        return self._admin.get(path, params={"format": "json", **query}).json()

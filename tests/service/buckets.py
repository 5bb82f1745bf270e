"""S3 servers on loopback, and two replicas on one store. conftest.py makes fixtures of them."""

import json
import os
import signal
import sys
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from subprocess import Popen
from types import SimpleNamespace

import boto3
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from tests.deploy.tools import tool
from tests.programs import free_ports, running
from tests.servers import Server

KEY, SECRET, REGION = "test", "test-secret", "us-east-1"

# moto checks a write's condition and then writes, with no lock. S3 does both at once.
MOTO = """
import sys, threading
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import run_simple

app, lock = DomainDispatcherApplication(create_backend_app), threading.Lock()

def one_at_a_time(environ, start_response):
    with lock:
        return app(environ, start_response)

run_simple("127.0.0.1", int(sys.argv[1]), one_at_a_time, threaded=True)
"""
# On SeaweedFS, which checks keys, the key "reader" cannot write.
IDENTITIES = [
    {"name": key, "credentials": [{"accessKey": key, "secretKey": SECRET}], "actions": actions}
    for key, actions in [(KEY, ["Admin"]), ("reader", ["Read", "List"])]
]


@dataclass
class S3:
    """A server with one bucket, named "bucket", and boto3's client for it."""

    process: Popen
    client: object

    def settings(self, bucket="bucket", prefix="some/prefix", key=KEY):
        """Arguments for `Server`. With keys given, obstore asks no metadata service for any."""
        env = {
            "AWS_ENDPOINT": self.client.meta.endpoint_url,
            "AWS_ALLOW_HTTP": "true",
            "AWS_ACCESS_KEY_ID": key,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_REGION": REGION,
        }
        return {"store": f"s3://{bucket}/{prefix}", "env": env}

    @contextmanager
    def outage(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)


@contextmanager
def _s3(command, port, folder, env=None):
    client = boto3.client(
        "s3",
        endpoint_url=f"http://127.0.0.1:{port}",
        aws_access_key_id=KEY,
        aws_secret_access_key=SECRET,
        region_name=REGION,
        config=Config(proxies={}, retries={"total_max_attempts": 1}, defaults_mode="legacy"),
    )

    def takes_writes():
        with suppress(BotoCoreError, ClientError):
            client.create_bucket(Bucket="bucket")
        with suppress(BotoCoreError, ClientError):
            client.put_object(Bucket="bucket", Key="ready", Body=b"ready")
            return client.delete_object(Bucket="bucket", Key="ready")

    with closing(client), running(command, folder / "s3.log", takes_writes, env) as process:
        yield S3(process, client)


def moto_server(folder):
    [port] = free_ports(1)
    # A listing takes several pages.
    env = os.environ | {"MOTO_S3_DEFAULT_MAX_KEYS": "7"}
    return _s3([sys.executable, "-c", MOTO, str(port)], port, folder, env)


def seaweedfs_server(folder):
    parts = ("master", "volume", "filer", "s3")
    names = [f"{part}.{port}" for part in parts for port in ("port", "port.grpc")]
    ports = dict(zip(names, free_ports(len(names)), strict=True))
    (folder / "identities.json").write_text(json.dumps({"identities": IDENTITIES}))
    flags = ports | {
        "dir": ".",
        "ip": "127.0.0.1",
        "ip.bind": "127.0.0.1",
        "master.telemetry": "false",
        "master.peers": "none",
        "master.volumeSizeLimitMB": 256,
        "volume.max": 32,
        "filer.localSocket": "filer.sock",
        "s3.localSocket": "s3.sock",
        "s3.config": "identities.json",
        "s3.port.iceberg": 0,
    }
    command = [
        tool("weed"),
        "server",
        "-s3",
        *(f"-{name}={value}" for name, value in flags.items()),
    ]
    return _s3(command, ports["s3.port"], folder, {"HOME": str(folder)})


@contextmanager
def two_replicas(folder, s3=None):
    """Servers `a` and `b` on a store of their own, which is in `folder` if there is no `s3`."""
    settings = s3.settings(prefix=f"some/{folder.name}") if s3 else {}

    @contextmanager
    def folder_away():
        a.store.rename(folder / "away")
        try:
            yield
        finally:
            (folder / "away").rename(a.store)

    outage = s3.outage if s3 else folder_away
    with Server(folder, **settings) as a, Server(folder, **settings) as b:
        yield SimpleNamespace(a=a, b=b, outage=outage, folder=folder, settings=settings, s3=s3)

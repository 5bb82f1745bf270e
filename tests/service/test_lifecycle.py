import gzip
import os
import shutil
import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pytest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from tests.servers import SERVE, Server, gaussian, until
from tests.service.test_batching import HARD


def test_sigterm_turns_unready_keeps_serving_finishes_and_exits_0(tmp_path, transport):
    signals = gaussian(2000, 400, dtype="float32")
    with (
        Server(tmp_path, drain_seconds=1) as server,
        server.client(transport, retries=0) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        dict_id = server.register(HARD)
        accepted = pool.submit(client.encode, dict_id, signals, n_nonzero_coefs=250)
        until(lambda: server.metric("signals_total"))
        server.process.send_signal(signal.SIGTERM)
        until(lambda: server.http.get("/readyz").status_code == 503)
        assert len(client.encode(dict_id, signals[0], n_nonzero_coefs=1).indices) == 1
        assert len(accepted.result().indices) == 250 * len(signals)
        assert server.process.wait(60) == 0


def test_traces_show_queue_and_solve_under_the_callers_span(tmp_path):
    spans = {}

    class Collector(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["content-length"]))
            body = gzip.decompress(body) if self.headers["content-encoding"] == "gzip" else body
            for group in ExportTraceServiceRequest.FromString(body).resource_spans:
                spans.update({span.name: span for span in group.scope_spans[0].spans})
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Collector) as collector:
        threading.Thread(target=collector.serve_forever, daemon=True).start()
        endpoint = f"http://127.0.0.1:{collector.server_port}"
        with Server(tmp_path, "--example", otlp_endpoint=endpoint, drain_seconds=0) as server:
            server.http.headers["traceparent"] = f"00-{'ab' * 16}-{'cd' * 8}-01"
            server.encode("example", np.ones(4))
            server.process.send_signal(signal.SIGTERM)
            server.process.wait(60)
        collector.shutdown()
    request, queue, solve = spans["encode"], spans["queue"], spans["solve"]
    assert (request.trace_id.hex(), request.parent_span_id.hex()) == ("ab" * 16, "cd" * 8)
    assert queue.parent_span_id == solve.parent_span_id == request.span_id
    assert request.start_time_unix_nano < queue.start_time_unix_nano < solve.start_time_unix_nano
    assert solve.start_time_unix_nano < solve.end_time_unix_nano < request.end_time_unix_nano


@pytest.mark.hardware
def test_as_process_1_a_sigterm_during_the_imports_is_not_lost(tmp_path):
    unshare = ["unshare", "--pid", "--fork", "--kill-child"]
    if not shutil.which("unshare") or subprocess.run([*unshare, "true"]).returncode:
        pytest.skip("a namespace for process ids cannot be made here")
    # This module stands in for the first slow import.
    (tmp_path / "numpy.py").write_text("print(flush=True)\ninput()\n")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*unshare, *SERVE], cwd=tmp_path, **pipes) as parent:
        parent.stdout.readline()
        child = Path(f"/proc/{parent.pid}/task/{parent.pid}/children").read_text()
        os.kill(int(child), signal.SIGTERM)
        assert parent.wait(30) == 128 + signal.SIGTERM

"""Replicas that do as a test tells them."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.server import ThreadingHTTPServer

import grpc
from grpc_health.v1 import health, health_pb2_grpc


class _HttpServer(ThreadingHTTPServer):
    request_queue_size = 1024


@contextmanager
def http_stand_in(handler):
    with _HttpServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextmanager
def grpc_stand_in(method, calls=1):
    """Gives its port. It is healthy, and `method` takes all other calls, so many at once."""

    class Anything(grpc.GenericRpcHandler):
        def service(self, call):
            return grpc.stream_unary_rpc_method_handler(method)

    with ThreadPoolExecutor(calls + 1) as pool:
        options = {"grpc.so_reuseport": 0, "grpc.max_receive_message_length": -1}
        server = grpc.server(pool, options=[*options.items()])
        health_pb2_grpc.add_HealthServicer_to_server(health.HealthServicer(), server)
        server.add_generic_rpc_handlers([Anything()])
        port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        try:
            yield port
        finally:
            server.stop(0).wait()

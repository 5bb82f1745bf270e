"""What only gRPC has, through plain channels."""

import itertools
import queue
import signal
import subprocess
import sys
from pathlib import Path

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from sparsecode_service.grpc import stream
from sparsecode_service.wire import protobuf
from sparsecode_service.wire.generated import sparsecode_pb2 as pb
from tests.reference import assert_is_omp
from tests.servers import Server, gaussian, until
from tests.service.test_batching import HARD, start_long_request

MATRIX = gaussian(24, 70)
PREFIX = "/sparsecode.v1.SparseCode/"


def connect(server, *options):
    return grpc.insecure_channel(server.grpc_url.removeprefix("grpc://"), options)


def request(dict_id, signals, count=2):
    return pb.EncodeRequest(
        dict_id=dict_id, signals=protobuf.pack(signals), n_nonzero_coefs=[count]
    )


def encode_stream(channel, requests):
    method = PREFIX + "EncodeStream"
    return channel.stream_stream(method, pb.EncodeRequest.SerializeToString, pb.Codes.FromString)(
        requests
    )


def test_the_generated_code_is_current(tmp_path):
    script = Path(__file__).parents[2] / "proto/generate.py"
    subprocess.run([sys.executable, script, tmp_path], check=True)
    ours, fresh = (
        {file.name: file.read_text() for file in folder.glob("*_pb2.py*")}
        for folder in (Path(pb.__file__).parent, tmp_path)
    )
    assert len(fresh) == 4
    assert ours == fresh, "run proto/generate.py"


def test_health_reflection_and_the_matrix(server):
    matrix = gaussian(500, 600)
    dict_id = server.register(matrix)
    with connect(server) as channel:
        assert (
            health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest()).status == 1
        )
        file = ProtoReflectionDescriptorDatabase(channel).FindFileContainingSymbol(
            PREFIX.strip("/")
        )
        assert "EncodeStream" in [method.name for method in file.service[0].method]
        get = channel.unary_stream(PREFIX + "GetMatrix", None, pb.Array.FromString)
        chunks = list(get(pb.DictionaryRequest(dict_id=dict_id).SerializeToString()))
    assert (len(chunks), list(chunks[0].shape)) == (3, [500, 600])
    assert b"".join(chunk.data for chunk in chunks) == matrix.tobytes()


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        (b"\xff\xff", "INVALID_ARGUMENT", "not a valid EncodeRequest"),
        (b"\xf8\x07\x01", "INVALID_ARGUMENT", "no field 127"),
        (pb.EncodeRequest(dict_id="example"), "INVALID_ARGUMENT", "no signals"),
        (request("absent", np.ones(4)), "NOT_FOUND", "'absent'"),
        (request("example", np.ones(4), -1), "INVALID_ARGUMENT", "n_nonzero_coefs is -1"),
        (
            pb.EncodeRequest(dict_id="example", signals={"dtype": "float32", "shape": [10**9, 4]}),
            "INVALID_ARGUMENT",
            "but it has 0",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_gets_its_status(server, body, status, words):
    with connect(server) as channel, pytest.raises(grpc.RpcError) as caught:
        channel.unary_unary(PREFIX + "Encode")(
            body if isinstance(body, bytes) else body.SerializeToString()
        )
    assert caught.value.code().name == status
    assert words in caught.value.details()


def test_a_stream_answers_in_order_up_to_its_first_error(server):
    dict_id = server.register(MATRIX)
    batches = [gaussian(3000 if number % 20 == 0 else 1, 24, number) for number in range(60)]
    requests = [request(dict_id, signals) for signals in (*batches, np.ones(3), *batches)]
    with connect(server) as channel:
        answers = encode_stream(channel, iter(requests))
        for signals in batches:
            codes = protobuf.unpack_codes(next(answers))
            np.testing.assert_array_equal(
                codes.coefficients,
                server.encode(dict_id, signals, n_nonzero_coefs=2)["coefficients"],
            )
        with pytest.raises(grpc.RpcError, match="each signal has 3 values"):
            next(answers)


def test_a_stream_waits_for_room_reads_only_a_little_ahead_and_can_be_cancelled(tmp_path):
    with Server(tmp_path, queue_bytes="24MiB") as server, connect(server) as channel:
        dict_id, signals = server.register(HARD), gaussian(1, 400, dtype="float32")
        with start_long_request(server, dict_id):
            answers = encode_stream(channel, iter([request(dict_id, signals)]))
            before = server.metric("batch_signals_count")
            until(lambda: server.metric("batch_signals_count") > before + 1)
            assert not answers.done()
        assert_is_omp(HARD, signals, protobuf.unpack_codes(next(answers)), n_nonzero_coefs=2)

        slow = request(dict_id, gaussian(40, 400, dtype="float32"), 200)
        answers = encode_stream(channel, itertools.repeat(slow, 10_000))
        for _ in range(3):
            next(answers)
            assert 0 < server.metric("queue_signals") <= 40 * stream.IN_FLIGHT
        answers.cancel()
        until(
            lambda: server.metric("queue_bytes") <= 16 << 10 and not server.metric("queue_signals")
        )


def test_a_connection_is_renewed_at_its_age_without_a_failed_call(tmp_path):
    body, states = request("example", np.ones(4)).SerializeToString(), []
    with (
        Server(tmp_path, "--example", grpc_max_connection_age=0.3) as server,
        connect(server) as channel,
    ):
        channel.subscribe(states.append)
        ready = grpc.ChannelConnectivity.READY
        until(lambda: channel.unary_unary(PREFIX + "Encode")(body) and states.count(ready) >= 3)
        channel.unsubscribe(states.append)


def test_an_idle_stream_does_not_keep_the_server_from_stopping(tmp_path):
    outbox = queue.SimpleQueue()
    with Server(tmp_path, "--example", drain_seconds=0) as server, connect(server) as channel:
        watch = health_pb2_grpc.HealthStub(channel).Watch(health_pb2.HealthCheckRequest())
        answers = encode_stream(channel, iter(outbox.get, None))
        outbox.put(request("example", np.ones(4)))
        assert (next(answers).n_atoms, next(watch).status) == (8, 1)
        server.process.send_signal(signal.SIGTERM)
        with pytest.raises(grpc.RpcError, match="stopping"):
            next(answers)
        outbox.put(None)
        assert next(watch).status == health_pb2.HealthCheckResponse.NOT_SERVING
        assert server.process.wait(30) == 0


def test_a_message_that_never_arrives_logs_no_error(tmp_path):
    with Server(tmp_path, request_timeout=0.2) as server, connect(server) as channel:
        for _ in range(5):
            messages = queue.SimpleQueue()
            with pytest.raises(grpc.RpcError, match=r"no answer within 0\.2 seconds"):
                channel.stream_unary(PREFIX + "Encode")(iter(messages.get, None))
            messages.put(None)
        until(lambda: server.metric("requests_total", status="504") == 5)
        assert [line for line in server.log() if line["level"] == "error"] == []

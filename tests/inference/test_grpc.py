"""Messages that NVIDIA's client does not make by itself, written with its own definitions."""

import grpc
import numpy as np
import pytest
from google.protobuf.descriptor_pool import DescriptorPool
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from tritonclient.grpc import InferResult, service_pb2, service_pb2_grpc

from sparsecode import Dictionary
from tests.inference.clients import MATRIX, assert_same
from tests.servers import gaussian

SERVICE = "inference.GRPCInferenceService"


@pytest.fixture
def channel(server):
    with grpc.insecure_channel(server.grpc_url.removeprefix("grpc://")) as channel:
        yield channel


def infer(channel, model, datatype, shape, contents, **more):
    tensor = {"name": "signals", "datatype": datatype, "shape": shape, "contents": contents}
    request = service_pb2.ModelInferRequest(model_name=model, inputs=[tensor], **more)
    return InferResult(service_pb2_grpc.GRPCInferenceServiceStub(channel).ModelInfer(request))


@pytest.mark.parametrize(
    ("datatype", "field", "dtype"),
    [
        ("BOOL", "bool", "bool"),
        ("INT16", "int", "int16"),
        ("INT64", "int64", "int64"),
        ("UINT8", "uint", "uint8"),
        ("UINT64", "uint64", "uint64"),
        ("FP32", "fp32", "float32"),
        ("FP64", "fp64", "float64"),
    ],
)
def test_typed_contents(channel, model, datatype, field, dtype):
    signals = (gaussian(3000, 12).clip(0) * 20).astype(dtype)
    contents = {f"{field}_contents": signals.ravel().tolist()}
    result = infer(channel, model, datatype, signals.shape, contents)
    assert_same(result, Dictionary(MATRIX).encode(signals))


RAW, ONES = np.ones(4).tobytes(), {"fp64_contents": [1] * 4}


@pytest.mark.parametrize(
    ("datatype", "contents", "more", "words"),
    [
        ("FP32", ONES, {}, "go in fp32_contents"),
        ("FP16", ONES, {}, "go in raw_input_contents"),
        ("FP64", None, {}, "its data is (0,)"),
        ("INT8", {"int_contents": [1, 300, 1, 1]}, {}, "300, which is not INT8"),
        ("FP64", ONES, {"raw_input_contents": [RAW]}, "has contents, though"),
        ("FP64", None, {"raw_input_contents": [RAW, RAW]}, "1 inputs, but 2"),
        ("FP64", None, {"raw_input_contents": [RAW[1:]]}, "but it has 31"),
        ("FP64", ONES, {"parameters": {"tol": {}}}, "'tol' has no value"),
    ],
)
def test_a_bad_message_is_told_its_fault(channel, datatype, contents, more, words):
    with pytest.raises(grpc.RpcError) as caught:
        infer(channel, "example", datatype, [1, 4], contents, **more)
    assert caught.value.code().name == "INVALID_ARGUMENT"
    assert words in caught.value.details()


def test_reflection_lists_it_with_tritons_names_numbers_and_types(channel):
    database = ProtoReflectionDescriptorDatabase(channel)
    pool, names = DescriptorPool(database), list(database.get_services())
    assert SERVICE in names
    services = {name: pool.FindServiceByName(name) for name in names}
    assert len(services[SERVICE].methods) == 6

    def compare(ours, theirs):
        assert ours.full_name == theirs.full_name
        for field in ours.fields:
            other = theirs.fields_by_name[field.name]
            for detail in ("number", "type", "is_repeated"):
                assert getattr(field, detail) == getattr(other, detail), field.full_name
            if field.message_type:
                compare(field.message_type, other.message_type)

    tritons = service_pb2.DESCRIPTOR.services_by_name["GRPCInferenceService"].methods_by_name
    for method in services[SERVICE].methods:
        compare(method.input_type, tritons[method.name].input_type)
        compare(method.output_type, tritons[method.name].output_type)
    check = health_pb2.HealthCheckRequest(service=SERVICE)
    assert health_pb2_grpc.HealthStub(channel).Check(check).status == 1

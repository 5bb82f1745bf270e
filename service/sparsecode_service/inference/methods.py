"""The protocol over gRPC."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from sparsecode import Codes, InvalidInput
from sparsecode.engine import quoted
from sparsecode_service.errors import NotFound
from sparsecode_service.grpc.context import GrpcContext
from sparsecode_service.grpc.server import Api, Call
from sparsecode_service.inference import model, tensors
from sparsecode_service.offload import off_loop_if_large
from sparsecode_service.scheduling.admission import check_count
from sparsecode_service.wire.arrays import Array
from sparsecode_service.wire.codes import about_codes, size_of
from sparsecode_service.wire.generated import inference_pb2 as pb

# For each field of InferTensorContents: the type of its values, and the datatypes that use it.
_FIELDS = {
    "bool_contents": ("bool", ("BOOL",)),
    "int_contents": ("int32", ("INT8", "INT16", "INT32")),
    "int64_contents": ("int64", ("INT64",)),
    "uint_contents": ("uint32", ("UINT8", "UINT16", "UINT32")),
    "uint64_contents": ("uint64", ("UINT64",)),
    "fp32_contents": ("float32", ("FP32",)),
    "fp64_contents": ("float64", ("FP64",)),
}
_FIELD_OF = {datatype: field for field, (_, users) in _FIELDS.items() for datatype in users}
_PIECE_VALUES = 1 << 15  # Copying from protobuf holds the interpreter's lock.


async def server_live(context: GrpcContext) -> None:
    await context.write(pb.ServerLiveResponse(live=True))


async def server_ready(context: GrpcContext) -> None:
    await context.write(pb.ServerReadyResponse(ready=context.service.ready))


async def server_metadata(context: GrpcContext) -> None:
    await context.read(pb.ServerMetadataRequest)
    await context.write(pb.ServerMetadataResponse(**model.SERVER))


async def model_ready(context: GrpcContext) -> None:
    request = await context.read(pb.ModelReadyRequest)
    try:
        model.check_version(request.version)
        await context.service.describe(context, request.name)
    except NotFound:
        return await context.write(pb.ModelReadyResponse(ready=False))
    return await context.write(pb.ModelReadyResponse(ready=context.service.ready))


async def model_metadata(context: GrpcContext) -> None:
    request = await context.read(pb.ModelMetadataRequest)
    model.check_version(request.version)
    dictionary = await context.service.describe(context, request.name)
    await context.write(pb.ModelMetadataResponse(**model.metadata(request.name, dictionary)))


async def model_infer(context: GrpcContext) -> None:
    request = await context.read(pb.ModelInferRequest)
    model.check_version(request.model_version)
    codes = await context.service.encode(
        context, request.model_name, partial(_read_arguments, context, request)
    )
    size = size_of(codes)
    await context.write(await off_loop_if_large(size, _answer, request, codes), size)


async def _read_arguments(
    context: GrpcContext, request: pb.ModelInferRequest
) -> tuple[Array, dict[str, Any]]:
    model.check_tensors("input", request.inputs)
    model.check_tensors("output", request.outputs)
    if len(request.parameters) > 1000:
        raise InvalidInput("the request has far more parameters than there are options")
    raw_count, count = len(request.raw_input_contents), len(request.inputs)
    if raw_count not in (0, count):
        raise InvalidInput(f"there are {count} inputs, but {raw_count} raw_input_contents")
    raw, parameters = list(request.raw_input_contents), _parameters(request)
    size = sum(map(len, raw)) + sum(len(v) for v in parameters.values() if isinstance(v, str))
    for tensor in request.inputs:
        for _, values in tensor.contents.ListFields():
            limit = context.service.settings.max_signal_bytes
            check_count(len(values), limit, f"{tensor.name} has")
            context.memory.add(8 * len(values))  # A value may have been sent in one byte.
            size += 8 * len(values)
    outputs = [output.name for output in request.outputs]
    inputs = partial(_inputs, request, raw)
    return await model.read_arguments(size, inputs, parameters, outputs, context.memory)


def _parameters(request: pb.ModelInferRequest) -> dict[str, Any]:
    values = {}
    for name, parameter in request.parameters.items():
        if not (field := parameter.WhichOneof("parameter_choice")):
            raise InvalidInput(f"the parameter {quoted(name)} has no value")
        values[name] = getattr(parameter, field)
    return values


def _inputs(request: pb.ModelInferRequest, raw: Sequence[bytes]) -> dict[str, Array]:
    arrays = {}
    for number, tensor in enumerate(request.inputs):
        name, datatype, shape = tensor.name, tensor.datatype, tensor.shape[:100]
        tensors.dtype_of(name, datatype)
        used = {field.name for field, _ in tensor.contents.ListFields()}
        if raw:
            if used:
                raise InvalidInput(f"{name} has contents, though there are raw_input_contents")
            arrays[name] = tensors.from_bytes(name, datatype, shape, raw[number])
            continue
        field = _FIELD_OF.get(datatype)
        if field is None or used - {field}:
            where = field or "raw_input_contents"
            raise InvalidInput(f"{name} is {datatype}, so its values go in {where} alone")
        given = getattr(tensor.contents, field)
        values = np.empty(len(given), _FIELDS[field][0])
        for at in range(0, len(given), _PIECE_VALUES):
            values[at : at + _PIECE_VALUES] = given[at : at + _PIECE_VALUES]
        arrays[name] = tensors.from_values(name, datatype, shape, values)
    return arrays


def _answer(request: pb.ModelInferRequest, codes: Codes) -> pb.ModelInferResponse:
    outputs = model.outputs_of(codes, [output.name for output in request.outputs]).items()
    return pb.ModelInferResponse(
        model_name=request.model_name,
        model_version=model.VERSION,
        id=request.id,
        parameters={
            name: pb.InferParameter(string_param=value)
            if isinstance(value, str)
            else pb.InferParameter(int64_param=value)
            for name, value in about_codes(codes).items()
        },
        outputs=[tensors.describe(name, array) for name, array in outputs],
        raw_output_contents=(bytes(tensors.as_bytes(name, array)) for name, array in outputs),
    )


API = Api(
    pb.DESCRIPTOR.services_by_name["GRPCInferenceService"],
    {
        "ServerLive": Call("healthz", server_live),
        "ServerReady": Call("readyz", server_ready),
        "ServerMetadata": Call("info", server_metadata),
        "ModelReady": Call("describe", model_ready),
        "ModelMetadata": Call("describe", model_metadata),
        "ModelInfer": Call("encode", model_infer),
    },
)

"""Feeds atheris's bytes to every body parser. Anything but a refusal is a crash."""

import sys
import warnings

import atheris

with atheris.instrument_imports(include=["sparsecode", "sparsecode_service"]):
    from google.protobuf.message import DecodeError

    from sparsecode.atoms import Atoms
    from sparsecode.errors import InvalidInput
    from sparsecode.files import json, nested
    from sparsecode.request import Request
    from sparsecode_service import example, msgpack
    from sparsecode_service.core.catalog import Loaded
    from sparsecode_service.core.errors import ServiceError
    from sparsecode_service.core.wire import REQUEST_OPTIONS
    from sparsecode_service.grpc import messages
    from sparsecode_service.grpc.generated import sparsecode_pb2 as pb
    from sparsecode_service.rest import bodies, coding

# Small inputs then take the path of large ones.
json.PIECE_BYTES = nested.PIECE_BYTES = msgpack.PIECE_BYTES = 24
ATOMS = Atoms(example.MATRIX, 1)
warnings.simplefilter("ignore")


def solve(signals, options):
    if signals.size < 10_000:
        problem = Request(ATOMS, signals, options).whole()
        ATOMS.kernel.encode(None, problem.signals, *problem.rules, 1)


def as_signals(data):
    solve(*coding._SIGNALS._array(bodies.Body(bodies._recognise(data), data, 1 << 16), {}))


def as_codes(data):
    body = bodies.Body(bodies._recognise(data) or bodies.JSON, data, 1 << 16)
    ATOMS.decode(coding._CODES.codes(body, {}, Loaded(None, ATOMS))[0])


def as_protobuf(data):
    request = pb.EncodeRequest.FromString(data)
    solve(
        messages.unpack(request.signals, "signals"), messages.options_of(request, REQUEST_OPTIONS)
    )


def fuzz(data):
    for parse in (as_signals, as_codes, as_protobuf, coding._SIGNALS._parse_query) if data else ():
        try:
            parse(data)
        except (InvalidInput, ServiceError, DecodeError):
            continue


if __name__ == "__main__":
    atheris.Setup(sys.argv, fuzz)
    atheris.Fuzz()

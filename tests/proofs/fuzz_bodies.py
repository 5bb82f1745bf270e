"""Feeds atheris's bytes to every body parser. Anything but a refusal is a crash."""

import sys
import warnings

import atheris

with atheris.instrument_imports(include=["sparsecode", "sparsecode_service"]):
    from google.protobuf.message import DecodeError

    from sparsecode import InvalidInput, engine
    from sparsecode.files import json, nested
    from sparsecode_service import example
    from sparsecode_service.errors import ServiceError
    from sparsecode_service.rest import coding, uploads
    from sparsecode_service.wire import msgpack, protobuf
    from sparsecode_service.wire.generated import sparsecode_pb2 as pb

# Small inputs then take the path of large ones.
json.PIECE_BYTES = nested.PIECE_BYTES = msgpack._PIECE_BYTES = 24
ATOMS = engine.Atoms(example.MATRIX, 1)
warnings.simplefilter("ignore")


def solve(signals, options, notes=()):
    if signals.size < 10_000:
        problem = engine.prepare_problem(ATOMS, signals, options).validated()
        engine.choose_solver("naive", problem, 0).solve(None, problem, 1)


def upload(data):
    return uploads.Upload(uploads._recognise(data), data, 1 << 16, (), False)


def as_signals(data):
    solve(*coding.SIGNALS.array(upload(data), {}))


def as_codes(data):
    ATOMS.decode(engine.prepare_codes(coding.CODES.codes(upload(data), {})[0], ATOMS))


def as_protobuf(data):
    request = pb.EncodeRequest.FromString(data)
    options = protobuf.options_of(request, engine.option_table("encode", "digest"))
    solve(protobuf.unpack(request.signals, "signals"), options)


def fuzz(data):
    for parse in (as_signals, as_codes, as_protobuf, coding.SIGNALS._parse_query) if data else ():
        try:
            parse(data)
        except (InvalidInput, ServiceError, DecodeError):
            continue


if __name__ == "__main__":
    atheris.Setup(sys.argv, fuzz)
    atheris.Fuzz()

"""Writes the Python code for the .proto files: `python proto/generate.py [FOLDER]`."""

import shutil
import sys
import tempfile
from pathlib import Path

from google.protobuf.descriptor_pb2 import FileDescriptorSet
from grpc_tools import protoc

HERE = Path(__file__).parent
TARGET = HERE.parent / "service/sparsecode_service/wire/generated"

# protoc's own code would put the messages in protobuf's default pool. Triton's and KServe's clients
# put messages of the same names there, and whichever is imported second would fail.
IN_OWN_POOL = '''\
"""Written by proto/generate.py. Do not edit it."""

from google.protobuf import descriptor_pool, message_factory

_POOL = descriptor_pool.DescriptorPool()
DESCRIPTOR = _POOL.AddSerializedFile({!r})
for _name, _message in DESCRIPTOR.message_types_by_name.items():
    globals()[_name] = message_factory.GetMessageClass(_message)
'''


def run_protoc(*arguments: str) -> None:
    if protoc.main(["protoc", f"-I{HERE}", *arguments]):
        sys.exit(1)


if __name__ == "__main__":
    target = Path(sys.argv[1]) if sys.argv[1:] else TARGET
    # protoc would put the code in the package `sparsecode`, which is the library's.
    with tempfile.TemporaryDirectory() as folder:
        stubs, described = f"--pyi_out={folder}", Path(folder, "descriptors")
        run_protoc(f"--python_out={folder}", stubs, "sparsecode/v1/sparsecode.proto")
        run_protoc(f"--descriptor_set_out={described}", stubs, "inference/inference.proto")
        for file in Path(folder).rglob("*_pb2.py*"):
            shutil.copy(file, target)
        [inference] = FileDescriptorSet.FromString(described.read_bytes()).file
        (target / "inference_pb2.py").write_text(IN_OWN_POOL.format(inference.SerializeToString()))

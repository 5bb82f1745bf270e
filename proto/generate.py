"""Writes the Python code for the .proto file: `python proto/generate.py [FOLDER]`."""

import shutil
import sys
import tempfile
from pathlib import Path

from grpc_tools import protoc

HERE = Path(__file__).parent
TARGET = HERE.parent / "service/sparsecode_service/wire/generated"

if __name__ == "__main__":
    # protoc would put it in the package `sparsecode`, which is the library's.
    with tempfile.TemporaryDirectory() as folder:
        outputs = [f"--python_out={folder}", f"--pyi_out={folder}"]
        if protoc.main(["protoc", f"-I{HERE}", *outputs, "sparsecode/v1/sparsecode.proto"]):
            sys.exit(1)
        for file in Path(folder, "sparsecode/v1").iterdir():
            shutil.copy(file, sys.argv[1] if sys.argv[1:] else TARGET)

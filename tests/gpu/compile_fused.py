"""Compiles the fused kernel without a GPU, and prints what each build takes, as JSON lines.

Run it without TRITON_INTERPRET: `python -m tests.gpu.compile_fused`.
"""

import itertools
import json
import re
import subprocess
import tempfile

import torch
import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource

from sparsecode.solvers.torch import v0_fused

KERNEL = v0_fused.pursue
INTEGERS = {"support": "*i64", "count": "i32", "signal_length": "i32", "capacity": "i32"}


def build(architecture, dtype, count):
    constants = v0_fused.constants(count, torch.empty(0, dtype=getattr(torch, dtype)))
    options = {name: constants.pop(name) for name in ("num_warps", "enable_fp_fusion")}
    types = INTEGERS | dict.fromkeys(constants, "constexpr")
    signature = {name: types.get(name, "*fp" + dtype[-2:]) for name in KERNEL.arg_names}
    # What a launch would tell the compiler: which arguments are multiples of 16.
    aligned = {
        (i,): [["tt.divisibility", 16]]
        for i, (name, kind) in enumerate(signature.items())
        if kind.startswith("*") or name == "count"
    }
    source = ASTSource(KERNEL, signature, constants, aligned)
    kernel = triton.compile(source, GPUTarget("cuda", architecture, 32), options)
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(kernel.asm["cubin"])
        file.flush()
        command = [triton.knobs.nvidia.cuobjdump.path, "--dump-resource-usage", file.name]
        usage = dict(re.findall(r"(\w+):(\d+)", subprocess.check_output(command, text=True)))
    return {
        "target": re.search(r"\.target (\w+)", kernel.asm["ptx"])[1],
        "dtype": dtype,
        "atoms": count,
        "threads": 32 * options["num_warps"],
        "registers": int(usage["REG"]),
        "spilled_bytes": int(usage["STACK"]) + int(usage["LOCAL"]),
        "shared_bytes": kernel.metadata.shared,
        # Such a load goes through a cache that a barrier does not make coherent.
        "incoherent_loads": kernel.asm["ptx"].count("ld.global.nc"),
    }


if __name__ == "__main__":
    for case in itertools.product((80, 90, 120), ("float32", "float64"), (256, 2048)):
        print(json.dumps(build(*case)), flush=True)

"""What "auto" does on a host whose GPU cannot be used. torch's answers there are imitated."""

import subprocess
import sys

import numpy as np

from tests.servers import Server

# As torch behaves with a driver that is too old: the count comes from NVML, and needs no CUDA.
OLD_DRIVER = """
import warnings, torch, sparsecode.devices

def is_available():
    warnings.warn("CUDA initialization: The NVIDIA driver is too old. (Triggered internally)")
    return False

sparsecode.devices.has_nvidia_driver = lambda: True
torch.version.cuda = "13.0"
torch.cuda.device_count, torch.cuda.is_available = lambda: 2, is_available
"""
COMMAND = [sys.executable, "-c", OLD_DRIVER + "import sparsecode_service.cli as c; c.main()"]


def test_with_a_driver_that_is_too_old_a_server_uses_the_cpu_and_says_why(tmp_path):
    with Server(tmp_path, "--example", command=[*COMMAND, "serve"]) as server:
        assert server.encode("example", np.ones(4))["solver"] == "v0_blas"
        warnings = [line["message"] for line in server.log() if line["level"] == "warning"]
    reason = "CUDA initialization: The NVIDIA driver is too old."
    assert warnings[0] == f"a GPU of this host is not used: {reason}"
    done = subprocess.run([*COMMAND, "check-gpu"], capture_output=True, text=True)
    assert (done.returncode, reason in done.stderr) == (1, True), done.stderr


def test_so_does_the_library():
    job = "for _ in 'ab': print(sparsecode.Dictionary([[1, 0, 1], [0, 1, 1]])._device)"
    done = subprocess.run([sys.executable, "-c", OLD_DRIVER + job], capture_output=True, text=True)
    assert done.stdout.split() == ["cpu", "cpu"], done.stderr
    assert done.stderr.count("uses the CPU, and not a GPU: CUDA initialization") == 1

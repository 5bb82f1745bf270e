"""The device that torch's solvers and the GPU worker are tested on: a real GPU if there is one."""

from sparsecode.devices import cuda_devices

# Any name but plain "cpu" means torch.
TORCH_DEVICE = next(iter(cuda_devices()), "cpu:0")

"""Writes the images' lock files, with the newest versions that pyproject.toml allows. Needs uv."""

import subprocess
import tomllib
from collections.abc import Iterable
from itertools import product
from pathlib import Path

FOLDER = Path(__file__).parent
PYTHONS = ("3.11", "3.12")
# The base image has glibc 2.36.
PLATFORMS = ("x86_64-manylinux_2_36", "aarch64-manylinux_2_36")


def requirements() -> dict[str, list[str]]:
    """What each lock file must satisfy. The gpu target installs gpu.txt on top of cpu.txt."""
    file = tomllib.loads((FOLDER.parents[1] / "pyproject.toml").read_text())
    extras = file["project"]["optional-dependencies"]
    return {
        # scikit-build-core would fetch these two by itself, unlocked.
        "build.txt": [*file["build-system"]["requires"], "cmake", "ninja"],
        "cpu.txt": [*file["project"]["dependencies"], *extras["otel"]],
        # The image gets the release of torch that the tests run.
        "gpu.txt": [*extras["gpu"], *(pin for pin in extras["test"] if pin.startswith("torch=="))],
    }


def resolve(lines: Iterable[str], *flags: str) -> str:
    command = ["uv", "pip", "compile", "-", "--no-python-downloads", *flags]
    command += ["--only-binary=:all:", "--no-header", "--no-annotate"]
    return subprocess.check_output(command, input="\n".join(lines), cwd=FOLDER, text=True)


def main() -> None:
    for name, wanted in requirements().items():
        flags = ["--universal", f"--python-version={PYTHONS[0]}", "--generate-hashes"]
        flags += ["--constraints=cpu.txt"] if name == "gpu.txt" else []
        lock = resolve(wanted, *flags)
        # A universal resolution does not promise a wheel for each platform.
        for python, platform in product(PYTHONS, PLATFORMS):
            resolve([lock], f"--python-version={python}", f"--python-platform={platform}")
        (FOLDER / name).write_text(f"# Written by `python deploy/locks/refresh.py`.\n{lock}")


if __name__ == "__main__":
    main()

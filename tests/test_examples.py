import re
import subprocess
import sys
from pathlib import Path

from skimage.io import imread

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name, *arguments, folder):
    command = [sys.executable, EXAMPLES / name, *arguments]
    return subprocess.check_output(command, cwd=folder, text=True, timeout=300)


def test_denoising_gains_seven_decibels(server, tmp_path):
    output = run("denoise.py", "--url", server.url, folder=tmp_path)
    assert "255,025 patches" in output
    assert float(re.search(r"a gain of ([\d.]+) dB", output)[1]) > 7
    assert imread(tmp_path / "denoised.png").shape == (512, 1024)

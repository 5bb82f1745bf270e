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


def percentages(output):
    return [float(number) for number in re.findall(r"([\d.]+)%", output)]


def test_class_residuals_recognise_digits(tmp_path):
    by_residual, by_mean = percentages(run("classify.py", folder=tmp_path))
    assert by_residual > 96 > by_mean


def test_more_tokens_explain_more_of_a_held_out_one(tmp_path):
    output = run("embeddings.py", "--brief", folder=tmp_path)
    one, four, sixteen = percentages(output)
    assert 20 < one < four < sixteen < 99  # At 100, the token was among the atoms.
    assert re.search(r"' Paris' ~.*'Paris'", output)


def test_inpainting_reaches_thirty_decibels(tmp_path):
    assert float(re.search(r"PSNR ([\d.]+) dB", run("inpaint.py", folder=tmp_path))[1]) > 30
    assert imread(tmp_path / "inpainted.png").shape == (512, 1024)

"""Denoises a photograph through a running server.

    sparsecode serve &
    python examples/denoise.py

Every 8 × 8 patch takes atoms until only the noise is left, and the patches are averaged.
"""

import argparse
import io
import time

import httpx
import numpy as np
import scipy.sparse
from skimage import data
from skimage import io as pictures

SIDE = 8


def cosines(waves=16):
    """An overcomplete DCT: 64 × 256."""
    line = np.cos(np.outer(np.arange(SIDE) + 0.5, np.arange(waves)) * np.pi / waves)
    line[:, 1:] -= line[:, 1:].mean(axis=0)
    return np.kron(line, line).astype(np.float32)


def post(client, path, array, accept="application/json", **options):
    body = io.BytesIO()
    np.save(body, array)
    headers = {"content-type": "application/x-npy", "accept": accept}
    answer = client.post(path, content=body.getvalue(), params=options, headers=headers)
    if answer.is_error:
        raise SystemExit(answer.json()["detail"])
    return answer


def windows_of(picture):
    return np.lib.stride_tricks.sliding_window_view(picture, (SIDE, SIDE))


def denoise(client, noisy, sigma):
    patches = windows_of(noisy).reshape(-1, SIDE * SIDE)
    matrix = cosines()
    dict_id = post(client, "/dictionaries", matrix).json()["id"]

    started = time.perf_counter()
    # The noise in a patch has a length of about sigma × SIDE.
    target = 1.15 * sigma * SIDE
    answer = post(client, f"/encode/{dict_id}", patches, "application/x-npz", max_residual=target)
    codes = scipy.sparse.load_npz(io.BytesIO(answer.content))
    print(
        f"{len(patches):,} patches in {time.perf_counter() - started:.2f} s, "
        f"{codes.nnz / len(patches):.1f} atoms each"
    )

    return average(codes @ matrix.T, noisy.shape)


def average(patches, shape):
    """The picture in which each pixel is the mean of the patches that cover it."""
    total, cover = np.zeros(shape), np.zeros(shape)
    windows = patches.reshape(windows_of(total).shape)
    for y, x in np.ndindex(SIDE, SIDE):
        area = np.s_[y : y + windows.shape[0], x : x + windows.shape[1]]
        total[area] += windows[:, :, y, x]
        cover[area] += 1
    return total / cover


def psnr(picture, truth):
    return 10 * np.log10(255**2 / np.mean((picture - truth) ** 2))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--url", default="http://127.0.0.1:8000")
    parser.add_argument("--sigma", type=float, default=20, help="of the noise, in grey levels")
    parser.add_argument("--output", default="denoised.png")
    arguments = parser.parse_args()

    truth = data.camera().astype(np.float32)
    noisy = truth + arguments.sigma * np.random.default_rng(0).standard_normal(truth.shape, "f4")
    # The offset makes every patch take the flat atom; a dark one would pass for noise.
    try:
        with httpx.Client(base_url=arguments.url, timeout=120) as client:
            cleaned = denoise(client, noisy + 1000, arguments.sigma) - 1000
    except httpx.ConnectError:
        raise SystemExit(f"no server at {arguments.url}; start one with `make run`") from None

    both = np.hstack([noisy, cleaned]).clip(0, 255).round().astype(np.uint8)
    pictures.imsave(arguments.output, both)
    before, after = psnr(noisy, truth), psnr(cleaned, truth)
    print(f"PSNR {before:.1f} dB before, {after:.1f} dB after: a gain of {after - before:.1f} dB")
    print(f"Before and after are in {arguments.output}")


if __name__ == "__main__":
    main()

"""Fills in a photograph with half of its pixels missing. It needs no server.

Each 8 × 8 patch is coded from the pixels that it has, and decoding gives all 64.
"""

import argparse

import numpy as np
from denoise import SIDE, average, cosines, psnr, windows_of
from skimage import data, io

import sparsecode


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", default="inpainted.png")
    arguments = parser.parse_args()

    truth = data.camera().astype(np.float32)
    seen = np.random.default_rng(0).random(truth.shape) < 0.5
    damaged = np.where(seen, truth, np.nan)

    dictionary = sparsecode.Dictionary(cosines())
    patches, masks = (windows_of(each).reshape(-1, SIDE * SIDE) for each in (damaged, seen))
    codes = dictionary.encode(patches, n_nonzero_coefs=10, max_residual=15, mask=masks)
    filled = np.where(seen, truth, average(dictionary.decode(codes), truth.shape))

    both = np.hstack([np.nan_to_num(damaged), filled]).clip(0, 255).round().astype(np.uint8)
    io.imsave(arguments.output, both)
    print(f"PSNR {psnr(filled, truth):.1f} dB. Before and after are in {arguments.output}")


if __name__ == "__main__":
    main()

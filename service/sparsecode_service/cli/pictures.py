"""`sparsecode denoise` and `sparsecode inpaint`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from sparsecode import InvalidInput, images
from sparsecode_service.bulk.outputs import check_is_no_input
from sparsecode_service.cli.flags import open_dictionary
from sparsecode_service.cli.picture_files import (
    check_writable,
    open_picture,
    read_picture,
    write_picture,
)
from sparsecode_service.cli.terminal import plain_errors
from sparsecode_service.wire.arrays import Array

_PICTURE = typer.Argument(metavar="PICTURE", help="A PNG, JPEG, TIFF, WebP, BMP, GIF or PNM file.")
_MASK = typer.Argument(
    metavar="MASK", help="A picture that is white where PICTURE is good, and black where it is not."
)
_OUTPUT = typer.Option("-o", "--output", metavar="OUT", help="Its suffix says the format.")
_SIGMA = typer.Option(
    metavar="S",
    help="The noise's standard deviation, out of 255 for bytes and 65535 for 16 bits. "
    "Default: estimated.",
)
_DICTIONARY = typer.Option(
    metavar="FILE",
    help="A saved dictionary, or a matrix with a patch in each column. Default: learned from "
    "PICTURE.",
)


def denoise(
    picture: Annotated[Path, _PICTURE],
    output: Annotated[Path, _OUTPUT],
    sigma: Annotated[float | None, _SIGMA] = None,
    dictionary: Annotated[Path | None, _DICTIONARY] = None,
) -> None:
    """Remove the noise from a picture.

    Example: sparsecode denoise noisy.png -o clean.png
    """
    with plain_errors():
        noisy = open_picture(picture)
        _check_output(output, noisy.pixels, picture, dictionary)
        cleaned = images.denoise(noisy.pixels, sigma, open_dictionary(dictionary, "dictionary_"))
        write_picture(output, replace(noisy, pixels=cleaned))
        typer.echo(f"The denoised picture is in {output}")


def inpaint(
    picture: Annotated[Path, _PICTURE],
    mask: Annotated[Path, _MASK],
    output: Annotated[Path, _OUTPUT],
    dictionary: Annotated[Path | None, _DICTIONARY] = None,
) -> None:
    """Fill in the pixels of a picture where a mask is black.

    Example: sparsecode inpaint scratched.png mask.png -o mended.png
    """
    with plain_errors():
        damaged = open_picture(picture)
        _check_output(output, damaged.pixels, picture, mask, dictionary)
        observed = _read_mask(mask, damaged.pixels)
        filled = images.inpaint(
            damaged.pixels, observed, open_dictionary(dictionary, "dictionary_")
        )
        write_picture(output, replace(damaged, pixels=filled))
        count = observed.size - np.count_nonzero(observed)
        typer.echo(f"Filled in {count:,} of {observed.size:,} pixels; the picture is in {output}")


def _check_output(output: Path, pixels: Array, *inputs: Path | None) -> None:
    check_writable(output, pixels)
    check_is_no_input(output, filter(None, inputs), "the picture")


def _read_mask(path: Path, picture: Array) -> Array:
    """True where it is nearer white than black. A mask of zeros and ones has 1 for white."""
    mask = np.atleast_3d(read_picture(path))
    if mask.shape[:2] != picture.shape[:2]:
        raise InvalidInput(
            f"{path} is {mask.shape[1]} wide and {mask.shape[0]} high, but the picture is "
            f"{picture.shape[1]} wide and {picture.shape[0]} high"
        )
    if mask.shape[2] in (2, 4):
        if (mask[..., -1] != np.iinfo(mask.dtype).max).any():
            raise InvalidInput(f"{path} has transparent pixels; make each one black or white")
        mask = mask[..., :-1]
    if not np.isfinite(mask).all():
        raise InvalidInput(f"{path} has values that are not finite; make each one 0 or 1")
    is_white = mask > max(mask.max() / 2, 0)
    if (is_white != is_white[..., :1]).any():
        raise InvalidInput(f"{path} has coloured pixels; make each one black or white")
    if not is_white.any():
        raise InvalidInput(f"{path} is all black; it must be white where the picture is good")
    return is_white[..., 0]

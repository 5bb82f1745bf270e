"""Reads and writes picture files through Pillow. What it would misread or lose is refused."""

from __future__ import annotations

import io
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image, ImageOps, UnidentifiedImageError

from sparsecode import InvalidInput
from sparsecode.engine import replacing
from sparsecode_service.bulk.outputs import check_folder_of
from sparsecode_service.cli.png16 import write_png16
from sparsecode_service.wire.arrays import Array

_FORMATS = {".png": "PNG", ".tif": "TIFF", ".tiff": "TIFF", ".jpg": "JPEG", ".jpeg": "JPEG"}
_FORMATS |= {".webp": "WEBP", ".bmp": "BMP", ".pgm": "PPM", ".ppm": "PPM", ".pnm": "PPM"}
_READABLE = sorted({*_FORMATS.values(), "GIF"})
# For each type of value, the numbers of channels that a format holds.
_CHANNELS: dict[str, dict[str, tuple[int, ...]]] = {
    "PNG": {"uint8": (1, 2, 3, 4), "uint16": (1, 2, 3, 4)},
    "TIFF": {"uint8": (1, 2, 3, 4), "uint16": (1,), "int32": (1,), "float32": (1,)},
    "JPEG": {"uint8": (1, 3)},
    "WEBP": {"uint8": (1, 2, 3, 4)},
    "BMP": {"uint8": (1, 3)},
    "PPM": {"uint8": (1, 3), "uint16": (1,)},
}
_LONGEST_SIDE = {"JPEG": 65_500, "WEBP": 16_383}
_SAVING: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
}
_KINDS = ("grey", "grey with alpha", "colour", "colour with alpha")
_Tag = ExifTags.Base
# These TIFF tags say how pixels are stored. In EXIF data, they would override a new TIFF's own.
_STORAGE_TAGS = {*range(254, 267), 273, *range(277, 285), 296, *range(317, 348), *range(512, 533)}


@dataclass(frozen=True)
class PictureFile:
    """Upright pixels, and the colour profile, resolution and EXIF data that go with them."""

    pixels: Array
    metadata: dict[str, Any] = field(default_factory=dict)


def read_picture(path: Path) -> Array:
    """H × W, or H × W × C for grey with alpha, RGB or RGBA; upright, and in the file's depth."""
    return open_picture(path).pixels


def open_picture(path: Path) -> PictureFile:
    data = Path(path).read_bytes()
    try:
        return _decoded(data)
    except InvalidInput as error:
        raise InvalidInput(f"{path} {error}") from None
    except UnidentifiedImageError:
        raise InvalidInput(
            f"{path} is not a picture that can be read; use PNG, JPEG, TIFF, WebP, BMP, GIF or PNM"
        ) from None
    except (OSError, ValueError, SyntaxError, EOFError, Image.DecompressionBombError) as error:
        raise InvalidInput(f"{path} cannot be read: {error}") from None


def check_writable(path: Path, pixels: Array) -> str:
    """The format that the suffix names, if that holds such pixels without loss of depth."""
    if not (kind := _FORMATS.get(path.suffix.lower())):
        raise InvalidInput(f"{path} must end in one of {', '.join(_FORMATS)}")
    check_folder_of(path)
    channels, dtype = np.atleast_3d(pixels).shape[2], pixels.dtype.name
    if channels not in _CHANNELS[kind].get(dtype, ()):
        better = ".png" if dtype in _CHANNELS["PNG"] else ".tif"
        raise InvalidInput(
            f"{path} cannot be written as {_KINDS[channels - 1]} in {dtype}; use {better}"
        )
    if max(pixels.shape[:2]) > (longest := _LONGEST_SIDE.get(kind, 2**31)):
        raise InvalidInput(f"{path} can have at most {longest:,} pixels a side; use .png")
    return kind


def write_picture(path: Path, picture: PictureFile) -> None:
    """The file appears only once it is whole."""
    pixels, metadata = picture.pixels, dict(picture.metadata)
    kind = check_writable(path, pixels)
    with replacing(path) as file:
        if pixels.dtype == np.uint16 and pixels.ndim == 3:
            write_png16(file, pixels, metadata)
        else:
            Image.fromarray(pixels).save(file, kind, **metadata, **_SAVING.get(kind, {}))


def _decoded(data: bytes) -> PictureFile:
    image = _opened(data)
    _refuse_misreading(image)
    source, tags = image.format, dict(getattr(image, "tag_v2", {}))
    is_turned = image.getexif().get(_Tag.Orientation) in (5, 6, 7, 8)
    image = _opened(data)  # Looking for EXIF data may have decoded it.
    packing = _packing(image)
    is_deep = image.mode in ("RGB", "RGBA") and packing[-4:] in (";16B", ";16L", ";16N")
    if image.mode in ("RGB", "RGBA") and max(tags.get(_Tag.BitsPerSample, (8,))) > 8:
        _refuse_deep_tiff(packing, tags)
    ImageOps.exif_transpose(image, in_place=True)
    pixels = _deep_pixels(data, image, packing) if is_deep else _pixels(image)
    if source == "PPM" and image.mode == "I":
        pixels = pixels.astype(np.uint16)
    if tags.get(_Tag.PhotometricInterpretation) == 0 and pixels.dtype == np.uint16:
        pixels = ~pixels  # Zero is white, and Pillow turns that round for 8 bits only.
    if image.mode != "P" and (clear := image.info.get("transparency")) is not None:
        if packing in ("L;2", "L;4"):
            clear *= 255 // (2 ** int(packing[-1]) - 1)
        is_opaque = (np.atleast_3d(pixels) != clear).any(axis=2)
        pixels = np.dstack([pixels, is_opaque.astype(pixels.dtype) * np.iinfo(pixels.dtype).max])
    metadata = {name: image.info[name] for name in ("icc_profile", "dpi") if image.info.get(name)}
    if is_turned and "dpi" in metadata:
        metadata["dpi"] = metadata["dpi"][::-1]
    if source == "TIFF":  # Its tags describe its own layout, and it has 1 dpi if it names none.
        if _Tag.XResolution not in tags:
            metadata.pop("dpi", None)
    elif exif := image.getexif():
        for tag in _STORAGE_TAGS & set(exif):
            del exif[tag]
        metadata["exif"] = exif.tobytes()
    return PictureFile(pixels, metadata)


def _opened(data: bytes) -> Any:
    return Image.open(io.BytesIO(data), formats=_READABLE)


def _packing(image: Any) -> str:
    """Pillow's name for the way that the file stores a pixel, such as RGB;16B."""
    arguments = image.tile[0].args if image.tile else ""
    return str(arguments[0] if isinstance(arguments, tuple) else arguments)


def _refuse_misreading(image: Any) -> None:
    if image.format != "MPO" and (frames := getattr(image, "n_frames", 1)) > 1:
        raise InvalidInput(f"holds {frames:,} pictures; save the one that you want by itself")
    if image.mode.partition(";")[0] not in ("1", "L", "LA", "P", "PA", "RGB", "RGBA", "I", "F"):
        raise InvalidInput(f"is in {image.mode}; convert it to RGB or grey first")
    if image.format == "PPM" and image.mode == "RGB":
        arguments = image.tile[0].args
        if isinstance(arguments, tuple) and arguments[-1] > 255:
            raise InvalidInput("is a PPM file of more than 8 bits a colour; convert it to PNG")
    if image.format == "TIFF":
        is_signed = image.tag_v2.get(_Tag.SampleFormat, (1,))[0] == 2
        if is_signed != (image.mode == "I"):
            raise InvalidInput(
                "holds signed bytes or unsigned 32-bit values; convert it to 16 bits or floats"
            )
        if image.tag_v2.get(_Tag.SamplesPerPixel, 1) > len(image.getbands()):
            raise InvalidInput("has a channel that is neither a colour nor alpha; remove it first")


def _refuse_deep_tiff(packing: str, tags: dict[int, Any]) -> None:
    if packing[:-1] not in ("RGB;16", "RGBA;16") or tags.get(_Tag.PlanarConfiguration) == 2:
        raise InvalidInput(
            "has 16-bit colours in separate planes or multiplied by alpha; convert it to PNG"
        )


def _pixels(image: Any) -> Array:
    if image.mode in ("P", "PA"):
        colours = np.asarray(image.convert("RGBA"))
        is_grey = (colours[..., :1] == colours[..., 1:3]).all() and "icc_profile" not in image.info
        channels = ([0] if is_grey else [0, 1, 2]) + [3] * image.has_transparency_data
        return colours[..., 0] if channels == [0] else colours[..., channels]
    pixels = np.asarray(image.convert("L") if image.mode == "1" else image)
    return pixels.astype(pixels.dtype.newbyteorder("="))


def _deep_pixels(data: bytes, high: Any, packing: str) -> Array:
    """Pillow keeps only each value's high byte. Told the other byte order, it gives the low one."""
    is_grey = packing == "LA;16B"
    other = "RGBA" if is_grey else packing[:-1] + ("L" if packing[-1] == "B" else "B")
    low = _opened(data)
    low.tile = [
        tile._replace(args=(other, *tile.args[1:]) if isinstance(tile.args, tuple) else other)
        for tile in low.tile
    ]
    ImageOps.exif_transpose(low, in_place=True)
    if is_grey:
        return np.asarray(low).view(">u2").astype(np.uint16)
    pixels: Array = np.asarray(high).astype(np.uint16) << 8 | np.asarray(low)
    return pixels

#!/usr/bin/env python3
"""Compares making thumbnails with PHP's GD, each on one core. It needs php-cli, php-gd and python3-pil."""

import io
import statistics
import subprocess
import sys
from pathlib import Path

from PIL import Image, ImageChops, ImageOps, ImageStat

import rig
from rig import BINARY, SERVER_CORE, spread, table, write

ROUNDS = 7
# The file, its size, how Pillow saves it, and the side of the box to fit it into.
CASES: dict[str, tuple[str, tuple[int, int], dict[str, bool | int], int]] = {
    "JPEG, 24 MP, to 300": ("24.jpg", (6000, 4000), {"quality": 90}, 300),
    "JPEG, 24 MP, to 1600": ("24.jpg", (6000, 4000), {"quality": 90}, 1600),
    "progressive JPEG, 24 MP, to 300": ("24p.jpg", (6000, 4000), {"quality": 90, "progressive": True}, 300),
    "JPEG, 12 MP, to 800": ("12.jpg", (4032, 3024), {"quality": 90}, 800),
    "JPEG, 2 MP, to 300": ("2.jpg", (1600, 1200), {"quality": 85}, 300),
    "PNG, 4 MP, to 300": ("4.png", (2560, 1600), {}, 300),
    "WebP, 4 MP, to 300": ("4.webp", (2560, 1600), {}, 300),
}
OURS = 'writejpeg( resize( loadimage( "{file}" ), {side}, {side} ), 0, 85 )'
THEIRS = """<?php
$photo = imagecreatefrom{format}("{file}");
[$width, $height] = [imagesx($photo), imagesy($photo)];
$small = imagecreatetruecolor({side}, (int) round($height * {side} / $width));
imagecopyresampled($small, $photo, 0, 0, 0, 0, imagesx($small), imagesy($small), $width, $height);
imagejpeg($small, null, 85);
"""


def picture(size: tuple[int, int]) -> Image.Image:
    """Shapes and grain, so that its file is about as large as a camera's."""
    ramp = Image.linear_gradient("L")
    figure = Image.effect_mandelbrot((1024, 1024), (-2, -1.2, 0.6, 1.2), 60)
    grain = Image.effect_noise(size, 7)
    bands = [band.resize(size, Image.BICUBIC) for band in (ramp, figure, ramp.rotate(90))]
    return Image.merge("RGB", [ImageChops.add(band, grain, 1.2, -80) for band in bands])


def check(thumbnail: bytes, original: Path, side: int) -> None:
    made, wanted = Image.open(io.BytesIO(thumbnail)), ImageOps.contain(Image.open(original), (side, side), Image.LANCZOS)
    assert made.size == wanted.size, (original, made.size, wanted.size)
    assert max(ImageStat.Stat(ImageChops.difference(made, wanted)).mean) < 4, original


def make_photos(folder: Path) -> None:
    for file, size, options, _ in CASES.values():
        if not (folder / file).exists():
            picture(size).save(folder / file, **options)


def measure(folder: Path) -> None:
    """Each time is less that of an empty program, so that PHP's slower start does not count."""
    def run(command: list[str], program: str, extension: str) -> tuple[float, bytes]:
        write(folder / f"p.{extension}", program)
        seconds, _, output = rig.timed([*SERVER_CORE, *command, f"p.{extension}"], folder)
        return seconds * 1000, output

    stacks = [([BINARY, "run"], OURS, "ms2"), (["php", "-d", "memory_limit=-1"], THEIRS, "php")]
    starts = [statistics.median(run(command, "", extension)[0] for _ in range(ROUNDS)) for command, _, extension in stacks]
    rows, ratios = [], []
    for name, (file, _, _, side) in CASES.items():
        fields = {"file": file, "side": side, "format": file.split(".")[1].replace("jpg", "jpeg")}
        rounds = [[run(command, program.format(**fields), extension) for command, program, extension in stacks] for _ in range(ROUNDS)]
        for _, thumbnail in rounds[0]:
            check(thumbnail, folder / file, side)
        ours, theirs = ([time - start for time, _ in runs] for runs, start in zip(zip(*rounds), starts))
        ratios.append(statistics.median(theirs) / statistics.median(ours))
        rows.append([name, f"{(folder / file).stat().st_size / 1e6:.1f}", spread(ours, 0), spread(theirs, 0), f"{ratios[-1]:.2f}"])
    mean = ["geometric mean", "", "", "", f"**{statistics.geometric_mean(ratios):.2f}**"]
    table(["Milliseconds for a thumbnail", "File in MB", "ms2", "PHP with GD", "× GD"], *rows, mean)


if __name__ == "__main__":
    if subprocess.run(["php", "-r", 'exit(extension_loaded("gd") ? 0 : 1);']).returncode:
        sys.exit("PHP has no GD: install php-gd")
    rig.build()
    with rig.scratch() as scratch:
        make_photos(scratch)
        measure(scratch)

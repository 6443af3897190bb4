"""For photos.rs. `make FOLDER` saves a picture in many ways; `compare FOLDER` checks what ms2 made of each."""

import struct
import sys
import zlib
from pathlib import Path

from PIL import Image, ImageChops, ImageOps, ImageStat

# The left, the top and the two steps of each of an interlaced PNG's passes.
PASSES = [(0, 0, 8, 8), (4, 0, 8, 8), (0, 4, 4, 8), (2, 0, 4, 4), (0, 2, 2, 4), (1, 0, 2, 2), (0, 1, 1, 2)]


def picture(size: tuple[int, int]) -> Image.Image:
    ramp, ring = Image.linear_gradient("L"), Image.radial_gradient("L")
    figure = Image.effect_mandelbrot((256, 256), (-2, -1, 0.6, 1.4), 40)
    bands = (ImageChops.add(ramp, figure, 1.3), ring, ramp.rotate(90), ImageOps.invert(ring))
    return Image.merge("RGBA", [band.resize(size, Image.BICUBIC) for band in bands])


def deep_interlaced_png(image: Image.Image) -> bytes:
    """Pillow writes neither 16 bits of colour nor interlacing."""
    def chunk(name: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))

    rows = b"".join(
        b"\0" + bytes(part for x in range(left, image.width, across) for part in image.getpixel((x, y)) for _ in "hl")
        for left, top, across, down in PASSES for y in range(top, image.height, down)
    )
    header = struct.pack(">IIBBBBB", *image.size, 16, 6, 0, 0, 1)
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", zlib.compress(rows)) + chunk(b"IEND", b"")


def turned(orientation: int) -> bytes:
    exif = Image.Exif()
    exif[0x0112] = orientation
    return exif.tobytes()


def make(folder: Path) -> None:
    clear, large = picture((301, 203)), picture((2003, 1201))
    solid = clear.convert("RGB")
    for orientation in range(1, 9):
        solid.save(folder / f"turned-{orientation}.jpg", exif=turned(orientation), progressive=orientation % 2 == 0)
    solid.save(folder / "full-chroma.jpg", subsampling=0, optimize=True)
    solid.save(folder / "half-chroma.jpg", subsampling=1)
    solid.convert("L").save(folder / "grey.jpg", progressive=True)
    solid.convert("CMYK").save(folder / "cmyk.jpg")
    for mode in ["1", "L", "LA", "RGB", "RGBA"]:
        clear.convert(mode).save(folder / f"{mode}.png")
    clear.quantize(16).save(folder / "palette.png")
    solid.save(folder / "turned.png", exif=turned(6))
    (folder / "deep.png").write_bytes(deep_interlaced_png(clear))
    solid.save(folder / "lossy.webp", exif=turned(8))
    clear.save(folder / "alpha.webp")
    clear.save(folder / "lossless.webp", lossless=True)
    solid.save(folder / "moving.webp", save_all=True, append_images=[solid.rotate(180)])
    solid.quantize(200).save(folder / "holes.gif", transparency=3)
    large.convert("RGB").save(folder / "large.jpg", exif=turned(7), progressive=True)
    large.convert("L").save(folder / "large-grey.jpg")
    large.convert("CMYK").save(folder / "large-cmyk.jpg")
    large.save(folder / "large.png", exif=turned(3))
    large.convert("RGB").save(folder / "large.webp")


def on_white(image: Image.Image) -> Image.Image:
    return Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA")).convert("RGB")


def compare(folder: Path) -> None:
    failures = []
    for original in sorted((folder / "in").iterdir()):
        whole = ImageOps.exif_transpose(Image.open(original)).convert("RGBA")
        part, small = whole.crop((50, 60, 190, 170)), whole.copy()
        small.thumbnail((120, 120), Image.LANCZOS, None)
        cut_out = small.copy()
        cut_out.putalpha(small.getchannel("A").point(lambda alpha: 255 * (alpha >= 128)))
        # The most by which a channel may be off on average. Pillow's own dithered GIF of this picture is off by 7.
        for ending, wanted, most in [("part.png", part, 1), ("small.png", small, 1.5), ("jpg", small, 4), ("gif", cut_out, 6)]:
            made = Image.open(folder / f"out/{original.name}.{ending}")
            error = max(ImageStat.Stat(ImageChops.difference(on_white(made), on_white(wanted))).mean)
            if made.size != wanted.size or error > most:
                failures.append(f"{original.name} as {ending}: {made.size} for {wanted.size}, off by {error:.2f}")
    print("\n".join(failures) or "alike")


if __name__ == "__main__":
    {"make": make, "compare": compare}[sys.argv[1]](Path(sys.argv[2]))

#!/usr/bin/env python3
"""Writes data/fonts.bin from the X11 bitmap fonts in Debian's xfonts-base. It needs Pillow.

For each font in turn, the file holds 256 glyphs in Latin-1 order. A glyph is one big-endian 16-bit word for each of
its rows, top first, with the leftmost pixel in the highest bit.
"""

import gzip
import io
from pathlib import Path

from PIL.PcfFontFile import PcfFontFile

SOURCE = Path("/usr/share/fonts/X11/misc")
FONTS = "5x8 6x9 6x10 6x12 6x13 6x13B 7x13 7x13B 7x14 8x13 8x13B 8x16 9x15 9x15B 10x20 12x24".split()


def convert(name: str) -> bytes:
    width, height = map(int, name.rstrip("B").split("x"))
    latin1 = SOURCE / f"{name}-ISO8859-1.pcf.gz"
    font = PcfFontFile(io.BytesIO(gzip.decompress((latin1 if latin1.exists() else SOURCE / f"{name}.pcf.gz").read_bytes())))
    # Pillow takes every font to start at code 0, but Sony's two start at 1.
    first_code = 0 if latin1.exists() else 1
    out = bytearray()
    for code in range(256):
        glyph = font.glyph[code - first_code] if 32 <= code < 127 or code >= 160 else None
        rows = [0] * height
        if glyph:
            image = glyph[3]
            assert image.size == (width, height), f"{name} is not a character-cell font"
            rows = [sum(0x8000 >> x for x in range(width) if image.getpixel((x, y))) for y in range(height)]
        out += b"".join(row.to_bytes(2, "big") for row in rows)
    return bytes(out)


(Path(__file__).parent.parent / "data/fonts.bin").write_bytes(b"".join(map(convert, FONTS)))

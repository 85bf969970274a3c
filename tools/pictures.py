"""Draws the pictures in docs/images, as pictures.toml lists them.

    python tools/pictures.py              all of them
    python tools/pictures.py NAME ...     only these, such as backward.svg

A picture of a report needs the `report` extra, and Poppler's pdftoppm on the PATH.
"""

import contextlib
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from PIL import Image, ImageOps

from kompart.cli import main

ROOT = Path(__file__).resolve().parent.parent
IMAGES = ROOT / "docs" / "images"
PLOT_WIDTH = 900
"""In pixels, about that of the manual's text."""
COLOURS = 96
"""Enough for smooth lines and letters, in a quarter of the bytes."""
GAP = 10


def run(command: str) -> None:
    if main(shlex.split(command)) != 0:
        sys.exit(f"This failed: kompart {command}")


def save_small(image: Image.Image, path: Path) -> None:
    image.convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def plot(path: Path) -> Image.Image:
    image = Image.open(path).convert("RGB")
    image.thumbnail((PLOT_WIDTH, image.height), Image.Resampling.LANCZOS)
    return image


def side_by_side(pdf: Path, numbers: list[int], dpi: int) -> Image.Image:
    pages = []
    for number in map(str, numbers):
        options = ["-r", str(dpi), "-f", number, "-l", number, "-singlefile", "-png"]
        subprocess.run(["pdftoppm", *options, pdf, "page"], check=True)
        with Image.open("page.png") as page:
            pages.append(ImageOps.expand(page, 1, "#bbbbbb"))
    sheet = Image.new("RGB", (len(pages) * (pages[0].width + GAP) - GAP, pages[0].height), "white")
    for position, page in enumerate(pages):
        sheet.paste(page, (position * (page.width + GAP), 0))
    return sheet


def write_files(page: Path) -> None:
    """As in tests/test_docs.py, a block is a file if its first line is a comment with the file's name."""
    for name, body in re.findall(r"^```\w+\n# (\S+\.(?:cmp|csv))\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        Path(name).write_text(body, "utf-8")


def draw(name: str, command: str, files_from: str = "", pages: list[int] | None = None, dpi: int = 75) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(ROOT / "examples", "examples")
        if files_from:
            write_files(ROOT / "docs" / files_from)
        run(command)
        if pages:
            save_small(side_by_side(Path(name).with_suffix(".pdf"), pages, dpi), IMAGES / name)
        elif name.endswith(".png"):
            save_small(plot(Path(name)), IMAGES / name)
        else:
            shutil.copyfile(name, IMAGES / name)


if __name__ == "__main__":
    listed = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
    if unknown := [name for name in sys.argv[1:] if name not in listed]:
        sys.exit(f"tools/pictures.toml does not list {', '.join(unknown)}.")
    for name in sys.argv[1:] or listed:
        draw(name, **listed[name])

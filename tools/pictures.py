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
PLOT_SCALE = 0.55
"""Kompart draws for print. At this scale, a plot's letters are about as large as the manual's."""
COLOURS = 256
"""Enough for smooth lines and letters, in far fewer bytes."""
GAP = 10


def run(command: str) -> None:
    if main(shlex.split(command)) != 0:
        sys.exit(f"This failed: kompart {command}")


def save_small(image: Image.Image, path: Path) -> None:
    """This method keeps the colour of a thin line, which the default would merge with another."""
    image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def plot(path: Path) -> Image.Image:
    image = Image.open(path).convert("RGB")
    return ImageOps.scale(image, PLOT_SCALE, Image.Resampling.LANCZOS)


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


def draw(target: Path, command: str, files_from: str = "", pages: list[int] | None = None, dpi: int = 75) -> None:
    """Runs the command in an empty folder, where it writes a file with the target's name."""
    made = Path(target.name)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(ROOT / "examples", "examples")
        if files_from:
            write_files(ROOT / "docs" / files_from)
        run(command)
        if pages:
            save_small(side_by_side(made.with_suffix(".pdf"), pages, dpi), target)
        elif made.suffix == ".png":
            save_small(plot(made), target)
        else:
            shutil.copyfile(made, target)


if __name__ == "__main__":
    listed = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
    if unknown := [name for name in sys.argv[1:] if name not in listed]:
        sys.exit(f"tools/pictures.toml does not list {', '.join(unknown)}.")
    for name in sys.argv[1:] or listed:
        draw(IMAGES / name, **listed[name])

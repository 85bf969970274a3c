"""Reading users' files in any usual encoding, and replacing files only when complete."""

from __future__ import annotations

import codecs
import errno
import io
import os
import re
import stat
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from kompart import overwriting
from kompart.diagnostics import ModelError, error, listing, misuse, past_limit

PathLike = str | os.PathLike[str]

TEXTS = ("txt", "tex", "json")
TABLES = ("csv", "xlsx")
SBML = ("xml", "sbml")
REPORTS = ("html", "pdf", "tex", "docx")
PICTURES = ("png", "svg", "pdf")

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
"""The disk is full, the user's share of it is, or it takes no larger file."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]")
_LINE_END = re.compile("\r+\n|[\r\x85\u2028\u2029]")


def read_bytes(path: Path, limit: int) -> bytes:
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        raise error("E001", f"'{path}' is a folder", "give the name of a file in it")
    try:
        with path.open("rb") as stream:
            return read_stream(stream, str(path), limit)
    except FileNotFoundError:
        raise error("E001", f"there is no file '{path}'", "check the name and the folder") from None
    except (OSError, ValueError) as failure:
        reason = getattr(failure, "strerror", None) or failure
        raise error("E001", f"cannot read '{path}': {reason}", "check its name and permissions") from None


def read_stream(stream: BinaryIO, name: str, limit: int) -> bytes:
    overwriting.refuse_planned(stream, name)
    data = stream.read(limit + 1)
    if len(data) > limit:
        raise too_large(name, limit)
    return data


def too_large(name: str, limit: int) -> ModelError:
    return past_limit(f"'{name}' is larger than the limit of {limit:,} bytes", "is it the right file?")


def decode(data: bytes, name: str) -> tuple[str, str]:
    """The text in UTF-8, UTF-16, UTF-32 or Windows-1252 bytes, and which of them it was."""
    faults = []
    for encoding in _likely_encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as failure:
            faults.append(data.count(b"\n", 0, failure.start))
            continue
        control = _CONTROL.search(text)
        if control is None:
            return text, encoding
        faults.append(text.count("\n", 0, control.start()))
    message = (
        f"'{name}' is not a text file in UTF-8, UTF-16 or Windows-1252: "
        f"line {faults[0] + 1} holds a control character or a stray byte"
    )
    raise error("E002", message, "save it as plain text in UTF-8")


def with_plain_line_ends(text: str) -> str:
    return _LINE_END.sub("\n", text.lstrip("\ufeff").rstrip("\x1a"))


def storage_of(data: bytes) -> tuple[str, str]:
    """The encoding and line end of a text file."""
    text, encoding = decode(data, "")
    return encoding, found[0] if (found := re.search("\r\n?|\n", text)) else "\n"


def stored(text: str, storage: tuple[str, str]) -> bytes:
    """In UTF-8, if the encoding lacks one of its letters."""
    text = text.replace("\n", storage[1])
    try:
        return text.encode(storage[0])
    except UnicodeEncodeError:
        return text.encode("utf-8", "replace")


def _likely_encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    # Without a mark, UTF-16 shows in the zero that pads each Latin letter.
    even, odd = data[::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) // 4:
        return ("utf-16-le" if odd > even else "utf-16-be",)
    return ("utf-8", "cp1252")


def ending(path: PathLike, allowed: Collection[str]) -> str:
    """The format that a file's name asks for, without its dot."""
    found = Path(path).suffix.lower().lstrip(".")
    if found not in allowed:
        choices = listing((f".{choice}" for choice in allowed), "or")
        remedy = f"end it in {choices}"
        if found in ("doc", "docx") and "docx" not in allowed:
            remedy = f"end it in {choices}; for a Word file, use 'kompart report' with -o report.docx"
        raise misuse(f"cannot tell what to write from the name '{path}'", remedy)
    return found


def unwritable(what: str, failure: OSError) -> ModelError:
    if failure.errno in NO_ROOM:
        remedy = "make room on the disk, or write to another"
    elif isinstance(failure, FileNotFoundError):
        remedy = "make the folder first"
    else:
        remedy = "close it in other programs, or choose another name"
    return error("E001", f"cannot write {what}: {failure.strerror or failure}", remedy)


@contextmanager
def writing(what: str) -> Iterator[None]:
    """Gives a failure of the system as an error that says what was being written."""
    try:
        yield
    except OSError as failure:
        raise unwritable(what, failure) from None


class _Draft(io.FileIO):
    """A hidden file beside an output. A device or a pipe has no content to keep, and is written to directly."""

    def __init__(self, path: PathLike) -> None:
        self.what, self._target = f"'{path}'", Path(os.path.realpath(path))
        self._draft: Path | None = None
        with writing(self.what):
            if self._target.is_dir():
                raise error("E001", f"cannot write '{path}': it is a folder", "choose another name")
            if Path(path).exists() and not Path(path).is_file():
                super().__init__(path, "wb")
            else:
                self._draft = self._target.with_name(f".{self._target.name[:40]}.{os.urandom(4).hex()}.part")
                super().__init__(self._draft, "xb")

    def write(self, data: Any, /) -> int:
        with writing(self.what):
            return super().write(data)

    def finish(self) -> None:
        """All that can fail before any file is replaced."""
        self.close()
        if self._draft and self._target.exists():
            if os.name == "nt":
                # Windows replaces no file that another program, such as Excel, holds open.
                self._target.open("ab").close()
            self._draft.chmod(stat.S_IMODE(self._target.stat().st_mode))

    def take_place(self) -> None:
        if self._draft:
            self._draft.replace(self._target)

    def discard(self) -> None:
        with suppress(OSError):
            self.close()
        if self._draft:
            with suppress(OSError):
                self._draft.unlink()


def check_writable(paths: Iterable[PathLike]) -> None:
    """Before long work whose result would be lost. Nothing is left behind, and a pipe or a device is not opened."""
    for path in paths:
        if Path(path).is_file() or Path(path).is_dir() or not Path(path).exists():
            draft = _Draft(path)
            try:
                with writing(draft.what):
                    draft.finish()
            finally:
                draft.discard()


@contextmanager
def replacing_all(paths: Iterable[PathLike]) -> Iterator[list[BinaryIO]]:
    """Streams whose contents take the places of the paths, once the block has ended well and all are on the disk."""
    drafts: list[_Draft] = []
    with ExitStack() as stack:
        for path in paths:
            drafts.append(_Draft(path))
            stack.callback(drafts[-1].discard)
        streams: list[BinaryIO] = [io.BufferedWriter(draft) for draft in drafts]
        # A library that makes the content may fill the disk with temporary files of its own.
        with writing(listing(draft.what for draft in drafts)):
            yield streams
        for stream, draft in zip(streams, drafts, strict=True):
            with writing(draft.what):
                stream.flush()
                draft.finish()
        for draft in drafts:
            with writing(draft.what):
                draft.take_place()


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    with replacing_all([path]) as [stream]:
        yield stream


def write(path: PathLike, content: str | bytes) -> None:
    with replacing(path) as stream:
        stream.write(content.encode("utf-8") if isinstance(content, str) else content)

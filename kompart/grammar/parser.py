"""Runs the Lark grammar over a text."""

from __future__ import annotations

import os
import stat
import sys
import zlib
from functools import cache
from pathlib import Path

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken

from kompart import limits
from kompart.diagnostics import ModelError, Problems, Source, Span, error
from kompart.grammar import mistakes
from kompart.grammar.lines import statement_ranges
from kompart.grammar.spelling import with_plain_signs
from kompart.grammar.syntax import File, Node


@cache
def _lark() -> Lark:
    grammar = Path(__file__).with_name("cmp.lark").read_text(encoding="utf-8")
    starts = ["statement", "expression"]
    return Lark(grammar, parser="lalr", start=starts, propagate_positions=True, cache=_tables_file(grammar))


def _tables_file(grammar: str) -> str | bool:
    """Where Lark keeps its tables, which take a fifth of a whole `simulate` to build.

    The file is a pickle, and to read one is to run it. So there is none unless only this user can have written it.
    """
    try:
        home = Path(os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        if not home.is_absolute():
            return False
        folder = (home / "kompart").resolve()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(folder) or not all(map(_keeps_its_entries, folder.parents)):
            return False
        file = folder / f"grammar-{zlib.crc32(grammar.encode()):x}-{sys.implementation.cache_tag}"
        if not (file.exists() and _is_private(file)):
            # Lark fills an empty file anew, and leaves its permissions.
            file.unlink(missing_ok=True)
            file.touch(mode=0o600)
    except (OSError, RuntimeError):
        return False
    return str(file)


def _is_private(path: Path) -> bool:
    """Windows has no such owners and modes, and keeps LOCALAPPDATA to its user."""
    if sys.platform == "win32":
        return True
    found = path.lstat()
    return found.st_uid == os.geteuid() and not found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _keeps_its_entries(folder: Path) -> bool:
    """Whether a stranger cannot swap what is in it. Many systems give each user a group, which may write."""
    if sys.platform == "win32":
        return True
    found = folder.stat()
    is_shared = found.st_mode & stat.S_IWOTH or (found.st_mode & stat.S_IWGRP and found.st_gid != os.getegid())
    return found.st_uid in (0, os.geteuid()) and (not is_shared or bool(found.st_mode & stat.S_ISVTX))


def parse_file(source: Source, problems: Problems) -> File:
    statements, unreadable = [], []
    for start, end in statement_ranges(with_plain_signs(source.text)):
        span = Span(source, start, end)
        try:
            statements.append(_parse(span, "statement"))
        except ModelError as failure:
            problems.extend(failure.diagnostics)
            unreadable.append(span)
    return File(tuple(statements), tuple(unreadable))


def parse_expression(source: Source) -> Node:
    return _parse(Span(source, 0, len(source.text)), "expression")


def _parse(span: Span, rule: str) -> Node:
    try:
        return _node(_lark().parse(with_plain_signs(span.text), start=rule), span, depth=0)
    except UnexpectedCharacters as stop:
        start, end, expected = stop.pos_in_stream or 0, (stop.pos_in_stream or 0) + 1, stop.allowed
    except UnexpectedToken as stop:
        length = span.end - span.start
        ended = stop.token.type == "$END"
        start, end = (length, length) if ended else (stop.token.start_pos, stop.token.end_pos)
        expected = stop.accepts or stop.expected
    place = Span(span.source, span.start + start, span.start + end)
    raise ModelError(mistakes.explain(span, place, set(expected or ())))


def _node(tree: Tree[Token], within: Span, depth: int) -> Node:
    span = within
    if not tree.meta.empty:
        span = Span(within.source, within.start + tree.meta.start_pos, within.start + tree.meta.end_pos)
    if depth > limits.NESTING:
        message = f"the expression nests deeper than the limit of {limits.NESTING} levels"
        raise error("E003", message, "name its parts with 'let'", span)
    children = [_node(child, within, depth + 1) for child in tree.children if isinstance(child, Tree)]
    return Node(str(tree.data), span, tuple(children))

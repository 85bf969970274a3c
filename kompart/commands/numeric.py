"""The types of numeric options, each of which takes arithmetic such as 1/12.

The grammar is loaded only for what is not a plain number.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Annotated

from cyclopts import Parameter, Token

from kompart.commands import console

_NOT_GIVEN = ("none", "null")
"""These stand for the default of an option whose default is no number."""


def _whole(text: str, flag: str) -> int:
    # Base 0 reads 0xff, and base 10 reads 007.
    for base in (10, 0):
        with suppress(ValueError):
            return int(text, base)
    with suppress(ValueError):
        if math.isfinite(float(text)):
            whole = round(Decimal(text))
            if whole != Decimal(text):
                console.remark(f"{flag} takes a whole number, so {text} is read as {whole}.")
            return whole
    from kompart.api import constants

    return constants.whole_number(text, flag)


def _number(text: str, flag: str) -> float:
    with suppress(ValueError):
        return float(text)
    from kompart.api import constants

    return constants.number(text, flag)


def _read(kind: type, tokens: Sequence[Token]) -> float:
    [token] = tokens
    return (_whole if kind is int else _number)(token.value, token.keyword or "this option")


def _read_if_given(kind: type, tokens: Sequence[Token]) -> float | None:
    return None if tokens[0].value.lower() in _NOT_GIVEN else _read(kind, tokens)


Number = Annotated[float, Parameter(converter=_read)]
Whole = Annotated[int, Parameter(converter=_read)]
OptionalNumber = Annotated[float | None, Parameter(converter=_read_if_given)]
OptionalWhole = Annotated[int | None, Parameter(converter=_read_if_given)]

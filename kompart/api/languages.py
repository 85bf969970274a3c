"""The language of results and messages."""

from __future__ import annotations

from contextlib import AbstractContextManager

from kompart.render.words import speaking


def language(code: str) -> AbstractContextManager[None]:
    """Within `with kompart.language("id"):`, results and errors are told in Indonesian; "en" is English.

    The Indonesian is model-written, and no native speaker has reviewed it.
    """
    return speaking(code)

"""Defaults that the command line needs before anything heavy is imported."""


class _Unstated(str):
    """Equal to a text, and yet told from it by `is`."""

    __slots__ = ()


UNSTATED_LOSS: str = _Unstated("squares")
"""A model's observe lines refuse a loss that was asked for, even this one."""

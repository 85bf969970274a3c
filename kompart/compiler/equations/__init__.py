"""Recovers flows from equations that were typed as a paper prints them."""

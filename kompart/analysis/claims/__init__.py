"""The checking of `expect` lines."""

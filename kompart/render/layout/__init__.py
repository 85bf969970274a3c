"""Passes from blocks to blocks: they break lines, fit tables to a page, and give numbers."""

"""One function for each command, and the frozen results that they return.

A module here imports SymPy, Matplotlib or NetworkX only if every call needs them.
"""

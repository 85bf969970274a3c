"""Structured algebra on a time budget. Nothing here knows about epidemics."""

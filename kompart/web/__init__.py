"""The live page: its server, the file that it edits, and the processes that do its slow work."""

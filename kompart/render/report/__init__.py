"""The report, whose chapters give blocks."""

"""The report: chapters write passages, the composer sets them as one document, and each format writes that."""

"""Where the rates change in time, read from their own expressions."""

"""The language in force, and messages in it. The source has only English, which is translated as it is shown."""

def program() -> int:
    """The installed command. Ctrl-C may come while it is still being imported."""
    try:
        from kompart import cli

        return cli.program()
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    raise SystemExit(program())

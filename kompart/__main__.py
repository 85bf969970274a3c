from kompart.cli import program

raise SystemExit(program())

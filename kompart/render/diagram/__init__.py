"""Flow diagrams: graph -> sketch (what to draw) -> drawing (where) -> DOT, TikZ or Mermaid."""

"""From expressions to machine code, through LLVM."""

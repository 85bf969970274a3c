"""Each result told as blocks: sentences, equations, matrices and tables."""

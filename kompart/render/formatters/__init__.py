"""Each result told as passages: sentences, equations, matrices and tables."""

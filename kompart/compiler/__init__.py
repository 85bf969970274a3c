"""From a syntax tree to the immutable model, its graph and its symbolic equations."""

"""One writer for each format. `of_blocks` writes a result, and `of_article` a whole file."""

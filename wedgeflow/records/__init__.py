"""Records: what is kept along a path."""

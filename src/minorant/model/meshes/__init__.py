"""Meshes from files: their simplices and their named groups."""

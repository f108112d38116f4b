"""The finite problems, as arrays, and the conversions between them."""

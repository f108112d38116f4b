"""Enclosures of functions on the cells and facets of a mesh, in exact and ball arithmetic."""

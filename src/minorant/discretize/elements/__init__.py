"""Conforming finite elements on simplices."""

"""The driver: it chooses a route, solves, and says what the numbers may be called."""

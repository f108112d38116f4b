"""Form to convex program, each with the check of its certificate."""

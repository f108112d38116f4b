"""Recovery for polynomial problems: local descent from points that a relaxation suggests."""

"""Model to form, with the way back."""

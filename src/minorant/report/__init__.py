"""Results as objects, text, JSON and plots."""

"""Relaxed solution to candidate."""

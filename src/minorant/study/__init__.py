"""Comparing, sweeping, storing, verifying and exporting."""

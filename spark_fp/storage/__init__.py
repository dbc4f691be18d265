"""Sketches as bytes, and bytes in files."""

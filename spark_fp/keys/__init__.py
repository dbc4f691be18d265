"""Columns to numbers: keys become 64-bit hashes, and weights become int64."""

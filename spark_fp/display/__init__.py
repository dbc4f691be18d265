"""Showing a sketch to a person: HTML in a notebook, and a plot."""

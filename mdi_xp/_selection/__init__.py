"""Choices made on held-out cells: the number of components, and method="auto"."""

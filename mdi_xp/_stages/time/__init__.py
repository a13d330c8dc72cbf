"""Rows that follow one another in time."""

from .hint import looks_ordered

__all__ = ["looks_ordered"]

"""Counted outcomes: the histogram format, datasets, their file, and readers for users' files."""

"""Readers that turn files into blocks of rows, or into programs."""

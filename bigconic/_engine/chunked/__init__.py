"""Vectors that are never whole.

The driver only records what is done to them, as a `program` of `steps`. When it needs a number,
each `site` runs the steps on its own chunks. A site is a worker, or this process with its disk.
"""

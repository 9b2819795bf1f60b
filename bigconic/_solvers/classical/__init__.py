"""The classical methods, one a file, and the few parts that they share."""

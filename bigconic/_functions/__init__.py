"""What the catalogues of functions are built from."""

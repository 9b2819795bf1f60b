"""Everything that bigconic saves: matrix stores, checkpoints and results, as Zarr groups."""

"""Results in HDF5, and checkpoints."""

"""A mutant against a resident: invasion, fixation and invasibility plots."""

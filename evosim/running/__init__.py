"""One scheduler for all work, and the runs and predictions that it carries out."""

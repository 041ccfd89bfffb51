"""The compiled year, in which individuals' fates are drawn."""

"""The race of one series or one pool, fed as the data arrive."""

"""Every option, with its default, its constraint and its description."""

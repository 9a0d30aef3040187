"""The races of a finished table, many groups at once."""

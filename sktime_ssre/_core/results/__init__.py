"""A standing as frames, words and plots."""

"""The steps that a race takes: their scores, stakes, weights and timing."""

"""What a race has seen and decided, as the results read it."""

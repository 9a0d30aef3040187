"""Whatever a user hands over, to checked arrays with labels.

This is the only room that guesses or refuses.
"""

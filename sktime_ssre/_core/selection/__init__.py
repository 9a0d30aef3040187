"""One selection among forecasters, over a series, a pool or a panel.

A `Panel` holds a `Selection` for each series, or one for a pool. A selection finds its
winner in `time_order` or in `random_order`, and then keeps it fitted on all the data.
"""

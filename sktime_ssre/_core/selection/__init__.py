"""One selection among forecasters, over a series, a pool or a panel."""

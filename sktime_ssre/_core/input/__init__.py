"""Turn whatever a user hands over into checked arrays with labels.

This is the only room that guesses what input means, or refuses it. Many functions take
`what`, the words by which their messages refer to the input, such as "y_train".

The modules form three layers:

- Readers that all entry points share: `conversion`, `date_text`, `time_index`,
  `quantile_levels`, `weights` and `candidates`.
- The input of the comparisons: `alignment`, `forecasts`, `scores`, `evaluations`,
  `stream` and the package `tables`.
- The input of the forecasters: `series`, `updates`, `categories` and `param_grid`.
"""

"""Read long tables of backtests into arrays with one entry per forecast.

`read` runs the stages, each of which has a module:

1. `tidying` makes one plain frame, and drops the rows and columns that hold nothing.
2. `layout` says which column plays which role.
3. `forecast_blocks` finds the candidates and their forecasts in the other columns.
4. `metric_choice` chooses the metric, and the kinds of forecast that it judges.
5. `outcomes` reads the observations, from this table or from others.
6. `timing` places each row's origin and target time on a `calendar`.
7. `assembly` gathers the blocks into one array.

All of them read columns through `column_values`, and labels through `codes`.

A "row" is a row of the tidied table, unless it is called a row of the calendar. A
"forecast" is what the candidates say of one target time in one series from one origin.
It takes up several rows if each candidate, quantile or ensemble member has its own.
"""

"""Read long tables of backtests into arrays with one entry per forecast.

`reader` runs the stages, each of which has a module:

1. `tidying` makes one plain frame.
2. `roles` says which column plays which role. `other_columns` recognises those that
   play none, such as remarks and row numbers.
3. `candidate_forecasts` finds the candidates' forecasts in the remaining columns, with
   `wide` or `tall`, and keeps those that the metric of `metric_choice` judges.
4. `outcomes` reads the observations, from this table or from others.
5. `timing` places each row's origin and target time on a `calendar`.
6. `assembly` gathers the blocks of forecasts into one array.
7. `row_fates` sets aside the rows that lack an outcome or a forecast.

Each stage tells the `account` what it uses and what it sets aside, and the summary
quotes that. `hub` holds what is special about forecast hubs. All stages find columns
through `headers`, read them through `column_values`, and read labels through `codes`.

A "row" is a row of the tidied table, unless it is called a row of the calendar. A
"forecast" is what the candidates say of one target time in one series from one origin.
It takes up several rows if each candidate, quantile or ensemble member has its own.
"""

"""The series, pools and folds that are backtested, and the forms of their index."""

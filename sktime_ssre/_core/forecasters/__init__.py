"""The sktime estimators."""

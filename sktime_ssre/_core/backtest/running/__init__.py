"""Takes the candidates through the folds, in time order or as they are drawn."""

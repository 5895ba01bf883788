"""What to measure: ensembles, their shadow eigenvalues, shot bounds and the adviser."""

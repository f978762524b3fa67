"""These are the types of the results, which files and plots are made from."""

"""The project's own files: problems and results."""

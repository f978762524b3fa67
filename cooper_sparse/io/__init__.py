"""Problems and results are the project's own files."""

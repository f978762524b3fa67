"""Readers of the files that users and other programs write. They return arrays and know no model."""

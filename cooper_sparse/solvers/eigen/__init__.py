"""This package searches the spectrum of −B for the leading states and the Cooper modes."""

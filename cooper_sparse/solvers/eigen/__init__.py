"""The search through the spectrum of −B for the leading states and the Cooper modes."""

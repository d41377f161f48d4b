"""What is taken out of a spectrum. docs/code.md has a map, and ``learn.py`` the default from top to bottom."""

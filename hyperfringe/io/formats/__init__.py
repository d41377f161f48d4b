"""One reader for each format. ``io/sources.py`` lists them."""

"""A film, free-standing, on a substrate or on a mirror."""

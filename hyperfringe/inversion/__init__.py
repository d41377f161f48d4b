"""From a measured spectrum back to n and k, by exact optics."""

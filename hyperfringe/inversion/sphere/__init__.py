"""A homogeneous sphere in air."""

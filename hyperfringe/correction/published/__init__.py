"""The published methods: azarfar, konevskikh and solheim."""

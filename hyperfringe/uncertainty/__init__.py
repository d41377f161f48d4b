"""How far a corrected spectrum can be trusted."""

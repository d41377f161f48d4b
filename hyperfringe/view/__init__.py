"""The page on which settings are chosen by eye."""

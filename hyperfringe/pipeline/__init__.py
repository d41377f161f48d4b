"""The stages in order, from a recipe to a store."""

"""The format of a store: which files it has, and what they hold."""

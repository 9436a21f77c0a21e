"""What is worked out from results."""

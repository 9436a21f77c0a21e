"""What reaches the user: words, progress and files."""

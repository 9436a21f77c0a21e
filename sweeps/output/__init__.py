"""What reaches the user: wording, progress, tables for notebooks, and files."""

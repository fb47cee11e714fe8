"""What a column is and what its cells say, by name and by content."""

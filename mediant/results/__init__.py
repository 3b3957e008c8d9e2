"""What the public functions return. Each result knows its JSON, its tidy table and its summary for a person."""

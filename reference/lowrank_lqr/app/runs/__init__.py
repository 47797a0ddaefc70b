"""A run: its configuration, its task, its episodes, its record and its verdict."""

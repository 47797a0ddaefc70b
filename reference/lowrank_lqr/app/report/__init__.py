"""Self-contained HTML pages for runs, fits and scenes."""

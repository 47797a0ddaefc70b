"""The application: runs, reports, sweeps and the commands."""

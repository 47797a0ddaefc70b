"""Independent cells of work, computed by worker processes and stored one by one."""

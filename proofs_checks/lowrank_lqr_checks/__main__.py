"""`python -m lowrank_lqr_checks` is `lowrank-lqr-check`."""

from lowrank_lqr_checks.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())

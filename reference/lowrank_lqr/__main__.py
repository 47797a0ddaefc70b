"""`python -m lowrank_lqr` is `lowrank-lqr`."""

from lowrank_lqr.app.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())

"""Speed and memory beside the alternatives, as ratios from one run. See docs/performance.md."""

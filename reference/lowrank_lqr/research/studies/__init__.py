"""The studies of `lowrank-lqr reproduce`. Each module has `conduct(lab) -> Conclusion`."""

STUDIES = {
    "frames": "Figure 1 on plain frames: m=30, m=50, full dimension and our front end",
    "scenes": "learn_from_pixels at its defaults, on nine scenes",
    "ablation": "the same with each of its rules switched off in turn",
    "figure1": "Figure 1 on the hand-made Cart-Pole sensor: regret and reward of every agent",
    "figure2": "spectra of the start frames of four gymnasium tasks",
    "theorem1": "regret against K, m and d, in both noise regimes",
    "synthetic": "Algorithm 1 over a long run: slope, dependence on d, coverage",
    "probe": "guarded-ofu with and without its probe, on a stable and an unstable plant",
    "cartpole": "Algorithm 1 at its defaults: reward and balancing time",
    "certificate": "the optimistic step's certified gap on random cases",
    "radii": "coverage of the three radii, and the episode at which each is informative",
    "exploration": "auto against tuned baselines, on plants that stall and on published ones",
    "process": "loops closed from one log of a process plant, beside a SIMC-tuned PI controller",
}

"""The numbers that steer control from frames, each with its reason.

They were tuned on seeds from 1000 of `reproduce scenes`. `reproduce ablation` switches each rule
off in turn. The few numbers that a saved controller depends on are fixed, and stay in `camera`.
"""

# The initial excitation.
RANDOM_EPISODES = 7
"""Enough for four folds, and few enough to leave episodes 11-20 to a controller."""
FEWEST_TRANSITIONS = 80
"""Fewer fit no model. Up to twice the random episodes are played to get them."""
SUDDEN_LOSS = 5
"""An episode that ends within so many steps shows no dynamics, so the random controls halve."""

# Distances from the goal, where 1 is as far as random controls usually get.
STRAYED = 0.6
"""Beyond this a scene without limits of its own is lost: control should do better than chance."""
AT_GOAL = 0.2
"""Pixel noise and a two-level input's limit cycle stay below this, so more deserves a warning."""
WINDOW = 10
"""Frames whose mean distance counts, so that one noisy frame loses no episode."""

# The camera's calibration.
LEAST_NOISE = 1e-6
"""Of the goal's largest pixel. Less is the round-off of shrinking a frame, and is not gated."""
OFTEN = 0.2
"""Cells that change this often border an object, where small changes matter, and pass the gate."""
DISPLAY_SHARE = 0.15
"""A cell displays the action if that explains more of its variance. Inertia leaves far less."""
ACTION_BINS = 8
"""A display may show any function of the control, such as its size, so controls are binned."""

# The front end.
BLURS = (0.4, 0.2, 0.1)
"""Deviations over the frame's longer side. Wide is linear for longer; narrow tells parts apart."""
YARDSTICK = 0.2
"""The blur in which every distance is measured, whichever the model uses."""
BANDWIDTHS = (1.0, 2.5, 6.0)
"""Of the kernel that weighs frames, over an episode's early distance: a linear model is local."""
COMPONENTS = 6
"""Principal components on the shortlist: two or three positions, and their first harmonics."""
COMPONENTS_IN_NOISE = 12
"""Noise takes places on the shortlist that a faint motion needs."""
FORECAST_STEPS = 8
"""One step ahead, "no change" forecasts anything. By eight, only the right dynamics do."""
FOLDS = 4
"""Of the cross-validation. Seven episodes fill no more."""
MOST_ERROR = 0.5
"""The share of a direction's variance that forecasts may miss: it must be more signal than not."""
MOST_ERROR_IN_NOISE = 0.7
"""The same under sensor noise, which sets a floor under every error."""
LEAST_NOVELTY = 0.35
"""A direction with less that a cubic in the better ones leaves unexplained is their harmonic."""
HARMONIC_PENALTY = 0.5
"""On a score in log error. It ranks a harmonic last, yet lets it be tried if all else loses."""
NARROW_PENALTY = 0.3
"""For each halving of the blur: a narrow one fits the range that was seen, and no more."""

# The learner `dither`.
DELAYS = (2, 3, 4, 6, 9)
"""Frames in the stack. Two give a velocity, and more filter noise or bridge a latency."""
DEGREES_OF_FREEDOM = 5.0
"""Of the errors' t distribution. A coarse frame changes in jumps, which give heavy tails."""
CONTROL_WEIGHTS = (100.0, 30.0, 10.0, 3.0, 1.0, 0.3, 0.1, 0.03)
"""R for a control of the random ones' size, where the picture's Q has the trace 1."""
SIMULATED_STEPS = 150
"""Of the closed loop that chooses among them: three default episodes, so a slow drift shows."""
HELD_COST = 2.0
"""A simulated loop below this stays about as near as the data, whose cost is 1."""
NEARLY_BEST = 1.3
"""The gentlest gain within this factor of the best is played, as it trusts the model least."""
DISCOUNT = 0.99
"""It spares the model's constant, and any slow mode that the controls barely reach."""
DITHER = 0.4
"""Of the random controls' size. It parts the effect of a control from that of the feedback."""
GROWTH = 1.3
"""All is chosen again when the data have grown by this factor, so refits cost a bounded share."""
LOSS_PENALTY = 0.25
"""For each lost episode, and each choice shared with its front end: few episodes can mislead."""
FINALISTS = 5
"""Front ends that get a simulated closed-loop evaluation, until one holds in it."""
VALIDATIONS = 3
"""Rollouts of the last fit and, if it loses one, of as many earlier checkpoints: a fit can slip."""

# The ordinary agents.
RADIUS_SCALE = 0.1
"""The practical radii take a frame's nonlinearity for noise, and at full size explore too long."""
SURPLUS_SCALE = 0.1
"""Directions beyond the rank, over the weakest within it: the paper's PCA needs a spectral gap."""
RATE_WEIGHT = 1e-3
"""Q on all but the picture's newest coordinates. Assumption 1 wants it above 0."""

# The verdict.
TRIALS = 5
"""Pairs of trials. Five are the fewest that can be won beyond a chance of 5%."""
LEAD = 2.0
"""Of the signed-rank test. Five pairs pass it only by winning all: by chance, 1 in 32."""
LEAST_SAVING = 0.1
"""Of the squared distance. Less is not worth a controller, however sure."""
SHUFFLES = 999
"""Of the permutation test, whose level is then 0.1% at each of three looks."""
HELD_SHARE = 0.95
"""CartPole-v1 counts as solved at 475 of 500 steps."""

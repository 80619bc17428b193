"""The constants of the search and the warm-up. None can change what the chains converge to."""

# The search

# Of the part that all chains share, since PyMC builds the steps without the user's seed.
SEARCH_SEED = 0
# The starts of a batch. Batches go on until the later half of them has found nothing, up to this
# limit; each chain then makes half a batch of its own.
STARTS, MOST_BATCHES = 16, 16
# With three states or more, as few as one start in twenty may lead to a mode that matters.
FEWEST_STARTS = 120
# A start includes about this many candidates at most, since a large model fits any split.
MOST_STARTING_TERMS = 10
# Gibbs sweeps from a start, and twice as many more unless it is in a known mode by then. That is
# enough to tell its regimes, though not to reach their best fit.
SWEEPS = 6
# Two sets of regimes are one mode if no state differs in more of its rows than the mode's own
# draws do, within these shares; nor by more than this in the logarithm of a variance or the like.
SAME_MODE, SAME_LOG_PARAMETER = (0.15, 0.3), 3.0
# The rounds of a pilot chain's first stage. Each later stage has half the chains, twice as long.
PILOT_ROUNDS = 30
# So many modes are kept, if they lie within so many nats of mass of the best.
MOST_MODES, MARGIN = 8, 8.0
# A Gibbs run may still be climbing, so it is followed within so many more nats a row.
MARGIN_A_ROW = 0.05
# The search begins under a prior on the log-odds that is no wider than this, for a standard
# deviation of a predictor. Otherwise selection drops one before the regimes that need it can form.
WIDE_SLOPE = 3.0
# Beyond this ``Target.cost``, the search shrinks in proportion.
LARGE = 250_000

# The Gaussian approximations

# The mean curvature is worth so many draws for each included parameter. With fewer, the noise of
# autocorrelated draws shortens the steps, and a third fewer flips succeed.
CURVATURE_WORTH = 20.0
# More draws than this add little but cost.
MOST_DRAWS_FITTED = 1_000
# Every term is still offered this often, whatever the draws so far say of it.
RAREST_INCLUSION = 0.02
# Scales the distances that allocate a point to a component. At 1 their borders fence moves in.
SHARPNESS = 0.3
# A state's intercept is measured against at most this multiple of its own variance.
TIGHT_STATE = 100.0
# This share of the jumps and of the chains' starts is spread evenly over the components, and of the
# flips over the terms. With several modes, jumps get at least this share of a round's time.
EVEN_SHARE = 0.3

# The moves

# Radians of a trajectory, and the share of its momentum that the next one keeps, as in Horowitz's
# method. Together they anticorrelate the next two draws mildly, which helps means and spares tails.
TRAJECTORY_LENGTH, MOMENTUM_KEPT = 2.2, 0.4
# With fewer steps, rejections would cost more effective draws than the steps cost time.
FEWEST_STEPS, MOST_STEPS = 3, 16
FIRST_STEP, BEST_ACCEPTANCE, STEP_SIZE_RATE = 0.3, 0.82, 0.1
# Jumps are Student-t, so that a chain in the posterior's tails can leave them. They are annealed
# until this share succeeds, which about gives the most successes for the work.
JUMP_DEGREES_OF_FREEDOM, JUMP_ACCEPTANCE = 20.0, 0.05
# The tries at a time; and the flips of a round, for the square root of the number of candidates.
JUMP_TRIES, FLIPS = 6, 3.0

# The warm-up

# Draws until the mixture is first fitted again; each later window is twice as long.
FIRST_WINDOW = 60
# Pilot chains, from all the modes, take up to so many turns under one mixture.
PILOT_TURNS = 4
# Where trajectories reach their length, the Gibbs steps gain less than they cost. They and other
# moves that only guard the tails then run this many rounds apart.
GUARD_INTERVAL = 50
# Integrated selection takes up collinear predictors more readily than flips do, so it rests less.
SELECTION_INTERVAL = 3
# They run in every draw if a state ever held fewer rows than this.
NEARLY_EMPTY = 5.0
# A draw makes as many rounds as bring the longest autocorrelation time down to the second of these
# many draws; and nearer the first, while their ``Target.cost`` stays cheap or the prior is wide.
AUTOCORRELATION_TIMES, CHEAP, MOST_ROUNDS = (2.0, 6.0), 33_000, 48
# A tuning draw makes this share of them.
TUNING_SHARE = 0.25

"""The constants of the search and the warm-up. None can change what the chains converge to."""

# The search

# Fixed, since PyMC builds the steps without the user's seed.
SEARCH_SEED = 0
# Starts for two states; more states get twice as many. Where the first FEWEST_STARTS all end in one
# mode, the rest are left out, so that an easy problem costs little.
STARTS, FEWEST_STARTS = 16, 4
# A start includes about this many candidates at most, since a large model fits any split.
MOST_STARTING_TERMS = 10
# The share of the rows that some starts give one state, so as to find a short episode.
RARE_SHARES = 0.015, 0.09
# In further starts, one state holds a band of like values, with such a share of the rows.
CLUSTER_SHARES = 0.1, 0.35
# Gibbs sweeps from a start: enough to tell its regimes, though not to reach their best fit.
SWEEPS = 16
# With three states or more, so many splits and merges for each state follow.
SPLITS_A_STATE = 3
# Two sets of regimes are one mode if no state differs in more than this share of its rows,
# nor by more than this in the logarithm of a variance or the like.
SAME_MODE, SAME_LOG_PARAMETER = 0.15, 3.0
# The rounds of each stage of the pilot chains, how many chains take part, and how many nats of mass
# below the best a chain may lie at its end. Early on, a chain may still be climbing.
PILOT_STAGES = ((30, 12, 20.0), (60, 8, 12.0), (120, 6, 8.0))
# A Gibbs run is followed if it lies within the first stage's margin, plus so many nats a row.
RUN_MARGIN_A_ROW = 0.03
# A prior on the log-odds that is wider than this, for a standard deviation of a predictor, allows
# narrow modes in which many predictors together dictate the state.
WIDE_SLOPE = 3.0
# One search misses a mode of such a posterior about once in four, so it is repeated so often.
WIDE_REPEATS = 3
# Where there are several modes, so many chains set out from the full model; twice as many under
# such a prior. So many also share one mixture, for so many turns of so many rounds.
PILOT_CHAINS, PILOT_TURNS, PILOT_TURN = 6, 10, 100
# Beyond so many parameters, or rows times parameters, Gaussians cost more than they give.
MOST_PARAMETERS, MOST_SCORES = 250, 50_000_000

# The Gaussian approximations

# The curvature is averaged over so many draws, and is worth so many for each included parameter.
N_CURVATURES, CURVATURE_WORTH = 4, 4.0
# More draws than this add little but cost.
MOST_DRAWS_FITTED = 1_000
# Every term is still offered this often, whatever the draws so far say of it.
RAREST_INCLUSION = 0.02
# Scales the distances that allocate a point to a component. At 1 their borders fence moves in.
SHARPNESS = 0.1
# A state's intercept is measured against at most this multiple of its own variance.
TIGHT_STATE = 100.0
# This share of the jumps, and of the chains' starts, is spread evenly over the components.
EVEN_SHARE = 0.3

# The moves

# Radians of a trajectory, and the share of its momentum that the next one keeps, as in Horowitz's
# method. Together they anticorrelate the next two draws mildly, which helps means and spares tails.
TRAJECTORY_LENGTH, MOMENTUM_KEPT = 2.2, 0.4
# With fewer steps, rejections would cost more effective draws than the steps cost time.
FEWEST_STEPS, MOST_STEPS = 3, 16
FIRST_STEP, BEST_ACCEPTANCE, STEP_SIZE_RATE = 0.3, 0.82, 0.1
# Jumps are Student-t, so that a chain in the posterior's tails can leave them.
JUMP_DEGREES_OF_FREEDOM = 20.0
# Tries at a time. Every round has them where there are several modes to cross.
JUMP_TRIES = 6

# Each chain's warm-up

# Draws until the mixture is first fitted again; each later window is twice as long.
FIRST_WINDOW = 60
# Where trajectories reach their length, the Gibbs steps gain less than they cost. They and other
# moves that only guard the tails then run this many draws apart.
GUARD_INTERVAL = 50
# Integrated selection takes up collinear predictors more readily than flips do, so it rests less.
SELECTION_INTERVAL = 3
# They run in every draw if a state ever held fewer rows than this.
NEARLY_EMPTY = 5.0
# A draw makes as many rounds as bring the longest autocorrelation time down to so many draws.
AUTOCORRELATION_TIME, MOST_ROUNDS = 5.0, 48
# A tuning draw makes this share of them.
TUNING_SHARE = 0.25

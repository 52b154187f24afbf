"""Every tuned number of fault recovery, with what it trades. ``benchmarks/faults.py`` measures the effect of a change.

Code reads these as ``constants.NAME`` when it needs them, and hands the named tuples to compiled code as data. So a
program or a test can set one, and nothing is recompiled. Only the models of the noise are fixed on import.
"""

from typing import NamedTuple

from odkit.estimation.mixture import Likeness

# Models of the measurement noise. More models fit the noise better, and each costs time in every filter of a bank.

# Factors on the stated variance, each with its prior among the troubles. Weight on large ones finds them sooner, and
# lets them pass for a fault.
VARIANCE_FACTORS = {1: 0.4, 2: 0.2, 4: 0.2, 8: 0.1, 16: 0.06, 64: 0.03, 256: 0.01}
RARE_STRAYS = 2e-3  # their share in the stated noise. More forgives a lone stray, and finds a fault later
FREQUENT_STRAYS = 0.08  # more covers dirtier data, and takes the start of a fault for strays
MANY_STRAYS = 0.3  # the same, for the one model between those and a channel that gives nothing else
# The priors of (whether it is Student's t, the share of strays). The first is the stated shape.
TAILS = {
    (False, RARE_STRAYS): 0.5,
    (True, RARE_STRAYS): 0.2,
    (False, FREQUENT_STRAYS): 0.2,
    (True, FREQUENT_STRAYS): 0.1,
}
# The priors of a trouble that a kind of measurement shares, and of one channel's own. Higher ones adapt sooner, and
# more often reweigh clean data.
SHARED_TROUBLE_PRIOR = 5e-3
OWN_TROUBLE_PRIOR = 5e-4
# Probabilities at each measurement that a model takes over. Higher ones follow a change sooner, and forget sooner.
SHARED_TROUBLE_BEGINS = 1e-4
SHARED_MANY_STRAYS_BEGIN = 2e-6
SHARED_ALL_STRAYS_BEGIN = 1e-4
OWN_TROUBLE_BEGINS = 5e-5
OWN_ALL_STRAYS_BEGIN = 5e-5
# And that it ends. Higher ones trust the data again sooner after a flare, and too soon within it.
TROUBLE_ENDS = 1e-4
SHARED_ALL_STRAYS_END = 0.1
OWN_ALL_STRAYS_END = 0.02
CORE_VARIANCE = 10.0  # over the expected one: wider Gaussians are the tail. More leaves less that can be taken back
USELESS_NOISE_PERIODS = 0.25  # wider noise counts as strays. More would need the Gaussians to be wrapped
STRAY_SIGMAS = 10.0  # a stray is as likely in each decade beyond this. Less makes strays compete with heavy tails
STRAY_DECADES = 10.0  # where no period bounds them. More makes each stray less likely, and so a fault likelier

# Detection


class Detection(NamedTuple):
    """When to adapt to the noise, and when to raise an alarm. A *square* is that of a residual in sigmas."""

    # A square that starts the learning of the noise. Less notices sooner, and costs time on clean data.
    waking_square: float = 7.5
    # Learning stops once trouble is under so many times its prior. More saves time, and forgets weak evidence.
    sleeping_ratio: float = 1.5
    # Updates leave the stated noise once it is less likely than this. More adapts sooner, and reweighs clean data.
    stated_noise_floor: float = 0.1
    # The log likelihood ratio at which a cumulative sum raises the alarm. Less finds faults sooner, and costs tests.
    alarm: float = 12.0
    # The same for correlation, where raised sigmas may hide too little process noise. Less costs tests.
    alarm_if_raised: float = 3.0
    # Sigmas count as raised from this factor on the variance. Less uses that lower alarm more often.
    raised_variance: float = 1.5
    # A replay starts before the sums were last under this. Less reaches further back, and costs time.
    calm: float = 0.5
    # The sums look for these factors on the variance, and for this correlation of a channel's residuals. Each sum is
    # quickest for its own size of change, and slower for any other.
    large_variance: float = 9.0
    small_variance: float = 2.0
    correlation: float = 0.6
    correlated_variance: float = 1.5  # of what that correlation leaves. More tolerates a rougher drift, and is slower
    # A square counts as no more than this, which is just enough for one stray to raise the alarm. Less would take two.
    largest_square: float = 30.0
    # The same where heavy tails are known, so that it takes three. More opens a test for every stray.
    largest_square_with_tails: float = 12.0
    # An alarm, if one channel gives only strays with this probability. More lets it hide among known outliers.
    all_strays_alarm: float = 0.3
    # An alarm, after so many in a row were held for an uncertain cycle. Fewer search sooner, and often needlessly.
    held_in_a_row: int = 3


DETECTION = Detection()
# For so many rounds of the channels after a burn, one held measurement of a channel that was in use is an alarm, since
# the burn's error is then still small enough to search. More rounds open needless tests on sparse pulsars.
ROUNDS_AFTER_A_BURN = 3

# The replay. Its lengths are in *strides*, which are a round of the channels or this, whichever is more.

LEAST_STRIDE = 8  # measurements between restart points. Fewer start a replay nearer the onset, and reach less far
KEPT_STRIDES = 5  # more finds the onset of a slower fault, and costs memory and time
DENSE_STRIDES = 2  # before an alarm, where gradual faults are tried at every measurement. Fewer misplace a jump
SPARSE_INTERVAL = 4  # elsewhere they, and other noise levels, are tried at one in so many. More is quicker and coarser
SURPRISE_SIGMAS = 2.0  # a sudden fault is tried only at a residual so large. More is quicker, and misses small ones
EARLY_MEASUREMENTS = 16  # of a flight, which get the early search. More takes back later strays, and costs time

# The hypotheses' priors. Any that is higher is found sooner, and is more often found when it did not happen.

FAULT_PRIOR = 1e-5  # of each fault below, at each measurement
UPSET_SIZES = (1.0, 0.1, 0.01)  # shares of the largest, as sigmas. More of them fit a size better, and cost filters
BURN_ODDS = {1.0: 0.2, 0.2: 1.0, 0.03: 1.0}  # the same for a burn, with factors on the prior: large ones are rarer
JUMP_SIZE = 0.05  # of a jump in flight, over the largest first error. More covers larger jumps, and blurs small ones
JUMP_ODDS = 0.6  # more names jumps better, and calls more burns jumps


class GlitchSize(NamedTuple):
    """The sigmas of a step in a channel that has a period."""

    periods: float
    fractional_frequency: float
    gradual: bool  # whether it may not show in the next residual


# As for UPSET_SIZES, more of them fit a size better.
GLITCHES = (GlitchSize(0.3, 1e-6, False), GlitchSize(0.02, 1e-7, False), GlitchSize(0.002, 3e-8, True))
GLITCH_ODDS = 3.0  # less lets a burn mimic a glitch where pulsars are few
STEP_SIGMAS = 100.0  # of a step in a channel that has no period. More covers larger steps, and blurs small ones

NOISE_FAMILIES = ((1, 1), (2, 4), (8, 256))  # ranges of VARIANCE_FACTORS. A test begins with a filter for each
NOISE_FAMILY_PRIOR = 0.01  # less lets understated sigmas pass for a fault


class NoiseChange(NamedTuple):
    """Factors on the densities of process noise and of clock noise."""

    process: float
    clock: float
    prior: float


# Tried where a test begins, and now and then within it. Finer steps fit better, and cost filters.
FIRST_NOISE_CHANGES = (
    NoiseChange(5, 1, 1e-2),
    NoiseChange(25, 1, 5e-3),
    NoiseChange(125, 1, 3e-3),
    NoiseChange(1e3, 1, 1e-3),
    NoiseChange(3e4, 1, 1e-3),
    NoiseChange(1e6, 1, 3e-4),
    NoiseChange(1, 30, 1e-3),
    NoiseChange(1, 1e3, 1e-3),
)
LATER_NOISE_CHANGES = (
    NoiseChange(5, 1, 2e-3),
    NoiseChange(25, 1, 5e-4),
    NoiseChange(125, 1, 1e-4),
    NoiseChange(0.2, 1, 1e-2),
    NoiseChange(1, 10, 3e-4),
    NoiseChange(1, 0.1, 1e-2),
)
# In mid-flight a larger factor than this would have shown before, so its prior falls in proportion, to the least odds.
# Higher values take small burns for process noise, and lower ones take process noise for burns.
UNNOTICED_FACTOR = 50.0
LEAST_UNNOTICED_ODDS = 0.05
SIGMAS_WRONG_TOO = 0.2  # the prior of that, given more process noise. Less finds the two together later
# Added noise may reach this share of a period over a few gaps, and of the largest burn in one. More explains anything.
MOST_SLIP_PERIODS = 0.1
SLIP_GAPS = 3
MOST_KICK = 0.1
# From this share of that density it is nearly a burn at every measurement, and has these odds. With higher odds it
# absorbs a glitch where pulsars are few, and carries the orbit away.
BURN_LIKE_SHARE = 0.2
BURN_LIKE_ODDS = 0.03
# The odds that a formation's noise rises on all its spacecraft at once, against on one. With higher odds a quiet
# spacecraft is doubted along with a noisy one. With lower ones, noise that they all have is taken for many burns.
TOGETHER_ODDS = 0.3
# A formation has so many times the quota of filters with added noise. With less, those two crowd each other out.
FORMATION_ROOM = 3

# The size of the bank. More filters lose the right hypothesis less often, and cost time in proportion.


class Branching(NamedTuple):
    """When a filter splits at a measurement."""

    reach_sigmas: float = 4.5  # it tries every cycle within so many. Fewer may miss the right one
    most_cycles: int = 40  # to each side. A wider filter waits for a slower pulsar
    # It also tries a value as a stray if its prediction has so many times the noise's variance. With more, a stray
    # that is taken under a wide prior cannot be taken back.
    stray_variances: float = 3.0


BRANCHING = Branching()


class ByClass(NamedTuple):
    """A number for each class of filter. Filters compete for room only within their class."""

    plain: float
    noisier: float  # it adds process or clock noise
    searching: float  # it has a clock jump or a step, or was lately one of several cycle counts
    burn: float
    jump: float  # of the position. If it shared the burns' class, one would crowd the other out


class Search(NamedTuple):
    """The filters that a trial keeps in any case: up to a quota, of those above a floor beside the likeliest."""

    quotas: ByClass
    floors: ByClass = ByClass(1e-5, 1e-5, 1e-6, 2e-7, 2e-7)


USUAL_SEARCH = Search(ByClass(4, 5, 5, 7, 3))
DENSE_SEARCH = Search(ByClass(4, 5, 5, 18, 5))  # keeps burns that have yet to show
EARLY_SEARCH = Search(ByClass(8, 5, 5, 18, 5))  # can take back each of the first measurements
WIDE_SEARCH = Search(ByClass(8, 6, 48, 48, 16), ByClass(1e-5, 1e-6, 1e-9, 1e-9, 1e-9))
MISFIT_SHARE = 0.22  # of measurements left out, or two in a row, from which the search is wide. Less costs time
SEARCHING_MEASUREMENTS = 16  # a filter is searching for so long after a split by cycles. Fewer drop rivals too soon


class Pruning(NamedTuple):
    """A class passes its quota while too much weight would be dropped. Shares are of the trial's weight."""

    most_dropped_plain: float = 0.05  # by the plain and the noisier classes
    most_plain: int = 64
    # By any other class: this share of its own weight, within the two bounds.
    dropped_of_class: float = 0.02
    least_dropped: float = 1e-4
    most_dropped: float = 1e-3
    most_filters: int = 192
    most_filters_if_sure: int = 4096  # once the plain and noisier classes hold under this share:
    sure_plain_share: float = 0.1


PRUNING = Pruning()
# A looser merge saves time, and loses hypotheses that later data could have told apart.
MERGING = Likeness(distance_squared=2.0, size_change=1.0, level_ratio=1.65, probability_change=0.6, compared=24)

# A filter that is too long for its orbit is split only within these limits. Wider ones cost time and memory.
LEAST_SPLIT_WEIGHT = 1e-4  # beside the likeliest. A fault that has yet to show is not worth its components
MOST_FILTERS_TO_SPLIT = 200  # in its trial
# A mixture lasts at least so long after a split. Its moments would blur the energy if they were matched sooner.
GATHERING_MEASUREMENTS = 4

# The estimate while a test is open

WIDENING_PROBABILITY = 0.03  # a fault so likely widens the covariance. Less is safer, and inflates clean data's
LEAST_ESTIMATE_SHARE = 1e-3  # of the likeliest filter's weight. With less, one that has run far off drags the mean
JUMP_LENIENCE = 20.0  # on a jump's odds, as flown ephemerides jump. More follows one sooner, and a bad channel too
BURN_CAUTION = 20.0  # a burn is followed once so much likelier than one bad channel. More follows a real one later
NOISIER_PROBABILITY = 0.05  # the bank keeps a trial while added noise is so likely. More saves time, and drops it

# Decisions. A higher probability makes fewer false findings, and makes true ones later.

CERTAIN = 0.999  # reports an upset, or a bad channel without waiting for a round
BAD_CHANNEL = 0.98  # reached by three strays in a row from one channel, where strays have been rare
FALSE_ALARM = 0.9  # of no fault: a test may end with no finding. Under it, one is opened or is undecided
UNEXPLAINED = 0.01  # no test ends early while it is so likely that nothing explains the data. More ends them too soon
NAMED_SHARE = 0.95  # of an upset's probability, which names its kind
NAMED_BURN_SHARE = 0.9  # less than that, since in a low orbit a jump can mimic a burn however long one waits
NAMED_BURN_SHARE_LATER = 0.75  # after a stride. Less calls more jumps burns, and more leaves burns unnamed
NOISE_CLEAR = 0.9  # reports a trouble of the noise, in a trial that has had a test
NOISE_SURE = 0.99  # the same in any other trial
FALSE_TAILS = 0.05  # the probability of naming a Gaussian channel among those with tails. Less misses real ones
# A channel's noise makes it bad from this share of its period, and above this factor on its variance. Lower values set
# aside channels that could still help.
BAD_NOISE_PERIODS = 0.1
BAD_VARIANCE_FACTOR = 4
# The filters agree on the cycles if they scatter by less than this, in the shortest period. More ends tests sooner,
# and sometimes on a wrong cycle.
AGREED_PERIODS = 0.05
# The longest waits, in strides. Longer ones decide better, and cost time.
NAMING_STRIDES = 3  # for an upset's kind, or for added noise to give way to a fault
TEST_STRIDES = 6
AMBIGUOUS_STRIDES = 24  # while two faults fit alike within half a cycle. With fewer, that is called a lost track
MOST_LOSSES = 2  # after so many lost tests no more are opened. More may yet find the track, at the widest search's cost

# A channel that was set aside returns after so many good residuals in a row. Fewer restore one that drifts past.
GOOD_IN_A_ROW = 6
GOOD_SIGMAS = 2.0  # more restores sooner, and less surely
GOOD_LOG_RATIO = 1.5  # one counts in full if so much likelier than a stray. More waits longer under a wide prediction

# A trial has diverged once this share of its recent measurements is left out. Less calls a spell of strays that too.
DIVERGED_SHARE = 0.65
RECENT_MEASUREMENTS = 8  # the memory of that share. More is steadier, and slower

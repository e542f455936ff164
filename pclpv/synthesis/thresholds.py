"""Every threshold of synthesis, with its reason.

Margins are in scaled units, in which Y is near I and each direction's own rate of dissipation is 1. A margin of m then
costs about m of the objective, on any time scale.
"""

# Margins, which are the room that the proof needs.
MARGIN_AT_CORNERS = 1e-6  # where the points are all that matters, the margin only has to cover the solver's residual
MARGIN_BETWEEN_POINTS = 3e-5  # elsewhere it also absorbs bulges in directions that X0 hardly excites
COST_SLACK = 2e-4  # the share of X0 that may be lost between the points, and so the excess over the optimum
FEASIBILITY_MARGIN = 1e-3  # with nothing to minimise, a wide margin is free and shortens the proof
REGION_MARGIN = 2e-4  # the share by which a pole region is shrunk
LEAST_Y = 1e-5  # keeps a varying Y definite between the nodes of the cost's quadrature
WIDENING = 30  # of all margins, when rounding has eaten them
MOST_RETREATS = 2  # a third would cost more than the 0.2 % within which we mean to be of the optimum

# Rounds of solving and adding points.
MOST_ROUNDS = 80  # the violation falls about fourfold a round, so more means that the cuts are closing in on a pole
FIRST_GAP = 1e-2  # the first round only has to show where the points are missing
GAP_PER_VIOLATION = 0.1  # a round need be no more exact than the next points will make it wrong
LAST_GAP = 1e-5  # well below COST_SLACK, which limits the result anyway
NEARLY_LAST = 30  # times the last gap; an iteration or two more then costs less than a further round would
ROUGH_GAP = 0.1  # for a program of which any good solution will do; this leaves it near the analytic centre
RESIDUAL_PER_GAP = 0.1  # the solver cuts both at the same pace
RUNAWAY_GROWTH = 4  # an objective that grows so much from new points suggests a point where no gain works
FIRST_POINTS = 130  # a grid larger than this gives way to corners and scattered points
MOST_PEAKS = 64  # of one condition in one round
IDLE_SLACK = 3.0  # a point is dropped once its slack is this many times the worst violation...
LEAST_IDLE_SLACK = 1e-2  # ...and at least this, so that the last rounds leave the points alone
WANTED_BACK = 0.3  # a dropped point returns once it fails by this share of the worst violation
MOST_DROPS = 1  # a point that had to come back this often stays, so rounds cannot cycle

# Units.
PILOTS = 8  # frozen designs from which the first units are taken
UNSURE_COMMANDS = 1e-4  # of a delayed command's variance: the unit of an observer's error in it
WELL_SIZED = 300.0  # past this ratio to its unit, a solution loses digits that the margins need
MOST_REFITS = 4  # each may change a unit by REFIT_REACH, which together spans double precision
REFIT_REACH = 1e5  # a solution says little about directions smaller than the solver's tolerance
WORTHWHILE_GAIN = 1e-4  # new units that improve the objective less than this were not needed
STIFFEST_TESTED = 1e10  # the fastest pole over the slowest decay; past it no solver's evidence is trusted

# Norms.
BACK_OFFS: tuple[float, ...] = (
    0.005,
    0.009,
    0.05,
    0.25,
)  # above the least norm; the later ones are for optima that need unbounded gain
OBSERVER_BACK_OFFS = (0.015, 0.05, 0.25)  # nearer the optimum, a dynamic controller has needlessly fast poles
NORM_GAP = 2e-5  # the least norm is reported to four digits
STAGNATION = 2e-4  # the least norm is found once a round of points raises it by less
VANISHING_NORM = 1e-2  # of the frozen LQR loops' norm: below this the optimum is taken to be zero, and out of reach
SMALL_Y_WEIGHT = 1e-3  # beside the effort, so that Y does not drift where nothing holds it
CALM_ENOUGH = 0.9  # the share of the way to the calmest solution that is worth further rounds
WIDEST_APART = 2.0  # the β of output feedback past which its poles get no slower
FAST_POLE = 1e3  # times the plant's own fastest pole: no actuator follows that

# Singular problems. What is assumed is a share of the signal that a sensor reads, or that an input causes.
FIRST_SHARE = 1e-2
LEAST_SHARE = 1e-10  # the solver cannot tell a smaller one from none
SHARE_STEPS = (100.0, 10.0)  # the long step crosses plateaus of the objective; the short one is for when it fails
WORTH_ASSUMING_LESS = 0.005  # of the objective; what further steps would gain is less still

# The fastest pole of a dynamic controller, in units of the pace of the plant and its weights.
IN_PROPORTION = 20.0  # a slower controller is not worth further designs
SPEED_STEP = 3.0  # the lowest limit that is tried, and the ratio of one to the next
PRICE_OF_SLOWING = 0.01  # the share by which a cost may rise; a norm pays with its back-off
MARGIN_KEPT = 0.1  # the share of a norm's widest margin that a slower controller must leave to the proof

# Judging the result.
NO_MARGIN = 1e-7  # below this, a margin is lost in the solver's tolerance
EVIDENCE_PASSES = 3  # changes of units in which no margin must show before a goal is called infeasible
VANISHED_Y = 1e-4  # if even the largest Y that is feasible is this small, no change of units can help
NOTABLE_DOUBT = 1e-3  # about the optimum; half of the 0.2 % within which we mean to be
AUTO_TOLERANCE = 0.005  # `order: auto` stops when two more orders gain less
AUTO_HIGHEST = (0, 14, 8)  # by the number of parameters; higher orders outgrow the proof's allowance for rounding

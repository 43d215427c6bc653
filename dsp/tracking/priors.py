"""All that the tracker assumes. The rest it takes from the radar, or learns from the points."""

import math

# Chances
RARE = 0.01  # of a stray point, a slip in velocity, or a true point outside its gate
GATE = -2 * math.log(RARE)  # the squared distance, in deviations, that a point in a plane so passes
SIGMAS = math.sqrt(GATE)
CONFIRM_SCORE = GATE  # one false start in 1/RARE² gets this far (Wald's sequential test)
DETECTION_CHANCE = 0.8  # low enough for a fluctuating target
MISS_SCORE = math.log(1 - DETECTION_CHANCE)
FIELD_RAD = 2.0  # false points are even in range, and over this much azimuth

# Times
BRIEF_S = 1.0  # a manoeuvre, or a fade
LONG_S = 10.0  # between manoeuvres; and the longest that two things move as one by chance
HOLD_S = 60.0  # a track that has had no point for this long says nothing
FRAMES = 10  # running means are over this many

# Motion
STILL_M_S = 0.2  # clutter leaks into the Doppler bins beside zero
WALKING_M_S = 2.0  # hardly anyone walks faster; from twice this, a body is taken for a vehicle
SPEED_M_S = 15.0  # a new track's deviation in velocity: cars are within three of them
ACCELERATION_M_S2 = 3.0  # hard braking is within three of these
STEADY_SHARE = 0.02  # of that acceleration, on a steady course
NEAR_M, FAR_M = 150.0, 3000.0  # between them both grow with the range, to suit aircraft

# Bodies
PERSON_M = 0.75  # how far a body reaches from one of its points: a stride
VEHICLE_M = 2.0, 4.5  # the same across a car's course, and along it
STRONGER = 3.0  # like bodies differ by less, in points or in power; a body and its image by more
LOUDER = 5.0  # the same in SNR, for bodies so near that the loss with range tells little

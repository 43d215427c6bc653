"""A person who walks, stands, turns and breathes.

The rhythm is that of Boulic, Magnenat-Thalmann and Thalmann (1990): with legs of 0.491 times the
height and u = speed / leg, a cycle of two steps takes 1.346 / √u seconds. The limbs' curves are
simpler than theirs. A foot stands on the ground, and then swings a stride forward. The rest of its
leg, and the opposite arm, follow it.
"""

import numpy as np

from beamformer.types import Reals
from sim.physical.bodies import Body, random_phases
from sim.physical.course import Course, Steps, turned

HEIGHT_M = 1.8
LEG_M = 0.491 * HEIGHT_M

_CYCLE_S = 1.346  # at one leg's length a second
_STANCE = 0.55  # the share of a cycle for which a foot stands
_LIFT, _BOB, _SURGE = 0.1, 0.015, 0.007  # of the foot, and of the trunk, over the stride
_BREATH_HZ, _BREATH_M = 0.25, 0.003

# Each limb's part: its height and its offset to the side over the person's height, how much of the
# foot's swing it makes, and its share of the cross-section.
_LIMB = np.array(
    [
        (0.03, 0.05, 1.0, 0.012),  # foot
        (0.16, 0.05, 0.75, 0.025),  # shin
        (0.40, 0.05, 0.3, 0.035),  # thigh
        (0.72, 0.13, -0.15, 0.015),  # upper arm
        (0.55, 0.13, -0.4, 0.010),  # forearm
        (0.44, 0.13, -0.55, 0.003),  # hand
    ]
)
_TRUNK = np.array([(0.64, 0, 0, 0.75), (0.93, 0, 0, 0.05)])  # torso and head


class Pedestrian(Body):
    """Fourteen scatterers: the torso, the head, and then the parts of each side."""

    rigid = False

    def __init__(self, course: Course, rcs_m2: float, rng: np.random.Generator) -> None:
        height, aside, self._swing, share = np.vstack([_TRUNK, _LIMB, _LIMB]).T
        self._side = np.repeat([0, -1, 1], [len(_TRUNK), len(_LIMB), len(_LIMB)])
        offsets_m = HEIGHT_M * np.array([aside * self._side, 0 * height, height])
        super().__init__(offsets_m, rcs_m2 * share, random_phases(len(share), rng))
        root = np.sqrt(course.speeds_m_s / LEG_M)
        self._cycles_hz = Steps(course, root / _CYCLE_S)
        self._stride_m = Steps(course, _CYCLE_S * LEG_M * root)
        self._heading = Steps(course, course.headings)
        self._first_cycle, self._first_breath = rng.random(2)

    def offsets_m(self, times_s: Reals) -> Reals:
        cycles = (self._cycles_hz.integral(times_s) + self._first_cycle)[:, None]
        stride_m = self._stride_m.eased(times_s)[:, None]
        phase = (cycles + (self._side > 0) / 2) % 1  # 0 as the heel comes down
        swung = np.maximum((phase - _STANCE) / (1 - _STANCE), 0)
        foot = swung**2 * (3 - 2 * swung) - phase + _STANCE / 2  # ahead of the hip, in strides
        arm = np.cos(2 * np.pi * (phase + 0.05)) / 3
        trunk = 1 - np.maximum(self._swing, 0)  # how far each part goes with the hips
        step = 4 * np.pi * cycles
        ahead = self._swing * np.where(self._swing > 0, foot, arm) + _SURGE * trunk * np.sin(step)
        up = _LIFT * (1 - trunk) * np.sin(np.pi * swung) ** 2 - _BOB * trunk * np.cos(step)
        right_m, ahead_m, up_m = self._offsets_m[0], stride_m * ahead, stride_m * up
        ahead_m[:, 0] += _BREATH_M * np.sin(2 * np.pi * (_BREATH_HZ * times_s + self._first_breath))
        return turned(right_m, ahead_m, self._offsets_m[2] + up_m, self._heading.eased(times_s))

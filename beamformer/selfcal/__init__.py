"""The steps of the self-calibrating beamformer. `docs/selfcal.md` explains them.

In order: `subspace`, `observation`, `search`, `fit` under `selection`, and `scene`.
These modules load SciPy and Numba, so import them only when a problem is to be solved.
"""


class MisfitError(Exception):
    """The data does not follow the model. The message says how."""

import numpy as np
import pytest

from mimobeam import run_study

# On a 4 × 4 array, chebyshev can promise a probability of 0.5, but not of 0.99.
STUDY = {
    "methods": ["gaussian", "chebyshev"],
    "trials": 2,
    "set": {"array.tx.elements": 4, "array.rx.elements": 4, "beamformer.eta_tx": ""},
    "sweep": {"beamformer.probability": [0.99, 0.5]},
}
UNSEEN = {"cases": [{"name": "noise"}], "sweep": {"target.snr_db": [-50, 10]}, "trials": 2}


def drawn(study, changes):
    """The first panel, and its words that lie above the axes."""
    (figure,) = run_study(study, changes, workers=1).figures()
    figure.draw_without_rendering()
    axes = figure.axes[0]
    above = [text for text in axes.texts if text.get_window_extent().y0 > axes.bbox.y1]
    return axes, [text.get_text().strip() for text in above]


@pytest.mark.parametrize(
    ("study", "changes", "x", "words"),
    [
        (STUDY, {"measure": "sinr"}, 0.99, "chebyshev: infeasible"),
        (STUDY, {"measure": "loss"}, 0.99, "chebyshev: infeasible"),
        (STUDY, {"measure": "guarantee", "methods": ["chebyshev"]}, 0.99, "chebyshev: infeasible"),
        ("angle", UNSEEN, -50 + 30.61, "adaptive: no result"),
    ],
)
def test_a_point_without_a_value_is_marked_outside_the_axes(study, changes, x, words):
    axes, above = drawn(study, changes)
    (crosses,) = [line for line in axes.lines if line.get_marker() == "x" and len(line.get_xdata())]
    ((left, up),) = crosses.get_transform().transform(crosses.get_xydata())
    assert axes.bbox.y1 < up < axes.figure.bbox.y1 and not crosses.get_clip_on()
    assert axes.bbox.x0 < left < axes.bbox.x1
    np.testing.assert_allclose(crosses.get_xdata(), x, atol=0.01)
    assert above == [words]


def test_a_panel_of_convergence_names_the_method_that_could_not_run():
    axes, above = drawn(STUDY, {"measure": "convergence"})
    assert above == ["chebyshev: infeasible"]
    assert not axes.figure.axes[1].texts

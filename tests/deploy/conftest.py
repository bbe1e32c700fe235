import pytest

import cpt_tf
from cpt_tf.events.columns import OPTIONAL_INPUTS
from cpt_tf.events.provenance import Provenance
from cpt_tf.tasks.calibration import Calibration
from support import random_model

HIGGS = {"name": "higgs", "pdg_id": 25, "mass": 125}
# Of ParticleNet in 2023, whose thresholds are not the default ones.
TAGGER = {"layout": "nanoaod", "btag": "btagPNetB", "era": "2023"}


@pytest.fixture(scope="session")
def whole_model(events):
    """With every standard task and optional input, a calibration and a provenance."""
    model = random_model(
        decoder_blocks=1,
        selection=cpt_tf.Selection(30, jet_max_abs_y=3, large_jet_pt=100),
        resonances=[HIGGS],
        classes=["a", "b"],
        mass_range=[150, 200],
        kinds=["large_jets"],
        optional_inputs=list(reversed(OPTIONAL_INPUTS)),
        signal_probability=True,
    )
    model.calibration = Calibration(100, {"top_assignment_probability": (1, 0.5, 0, -1, 0, 0.5)})
    model.provenance = Provenance().including(model.select(events[:100]))
    return model


@pytest.fixture(scope="session")
def whole_onnx(whole_model, tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "tops.onnx"
    return cpt_tf.export(whole_model, path, all_inputs=True, float32=True, **TAGGER)

from unittest.mock import Mock

import cpt_tf
from cpt_tf.events.provenance import Provenance


def test_a_prediction_that_warns_applies_the_selection_once(events, monkeypatch):
    model = cpt_tf.DeepSets(width=8, encoder_blocks=1, selection=cpt_tf.Selection(jet_pt=30))
    model.provenance = Provenance().including(model.select(events[:50]))
    apply = Mock(wraps=model.selection.apply)
    monkeypatch.setattr(cpt_tf.Selection, "apply", apply)
    model.predict_columns(events[:50], eager=True)
    assert apply.call_count == 1

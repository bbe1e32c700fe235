import numpy as np
import pytest
import vector
from hypothesis import given
from hypothesis import strategies as st

from cpt_tf.events import kinematics


@given(st.floats(1, 1000), st.floats(-4, 4), st.floats(-3, 3), st.floats(0, 200))
def test_coordinates_agree_with_vector(pt, eta, phi, mass):
    p = vector.obj(pt=pt, eta=eta, phi=phi, mass=mass)
    assert kinematics.rapidity(pt, eta, mass) == pytest.approx(p.rapidity, abs=1e-8)
    assert kinematics.pseudorapidity(pt, p.rapidity, mass) == pytest.approx(eta, abs=1e-8)
    found = kinematics.to_cartesian(kinematics.from_cartesian(p.px, p.py, p.pz, p.energy))
    assert found == pytest.approx((p.px, p.py, p.pz, p.energy), abs=1e-6)


def test_delta_r_wraps():
    found = kinematics.delta_r({"y": 0.0, "phi": np.pi - 0.15}, {"y": 0.4, "phi": 0.15 - np.pi})
    assert found == pytest.approx(0.5)

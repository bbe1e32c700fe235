"""True tops, bosons and targets that are not what they seem are passed over, or warned of."""

import numpy as np
import pytest

import cpt_tf
from collisions import JETS, MET, TAGS, delphes, named, write_hdf5
from cpt_tf import DataWarning

LAYOUT = """\
jets: {prefix: j_, pt: pt, eta: eta, phi: phi, btag: {score: btag}}
met: {pt: met_pt, phi: met_phi}
truth: {prefix: t_, pt: pt, eta: eta, phi: phi, mass: mass, sign: sign%s}
"""
OBJECTS = named("j_{}", JETS | {"btag": TAGS}) | named("met_{}", MET)
TOPS = {"pt": [150, 120], "eta": [0, 1], "phi": [0, 3], "mass": [173, 173], "sign": [1, -1]}
DAUGHTERS = ", b: &d {prefix: d_, pt: pt, eta: eta, phi: phi}, down: *d, up: *d"


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({key: values * 2 for key, values in TOPS.items()}, "up to 4 true tops .* copies"),
        ({"mass": [173e3, 173e3]}, "median mass of 1.73e.05 GeV"),
        ({"mass": [173, -246]}, "50% of its true tops have no valid mass"),
    ],
)
def test_number_and_masses(changes, warning, read):
    read("t", OBJECTS | named("t_{}", TOPS), size=5, yaml=LAYOUT % "")
    with pytest.warns(DataWarning, match=warning):
        read("t", OBJECTS | named("t_{}", TOPS | changes), size=5, yaml=LAYOUT % "")


def test_tops_that_are_not_the_sum_of_their_daughters(read):
    thirds = {"pt": [50, 40], "eta": TOPS["eta"], "phi": TOPS["phi"]}
    event = OBJECTS | named("t_{}", TOPS) | named("d_{}", thirds)
    read("t", event, size=5, yaml=LAYOUT % DAUGHTERS)
    with pytest.warns(DataWarning, match="not the sum of their daughters"):
        read("t", event | {"d_phi": [3, 0]}, size=5, yaml=LAYOUT % DAUGHTERS)


def test_tops_before_the_shower(read):
    event = OBJECTS | named("t_{}", TOPS | {"pt": [150, 150], "phi": [0, np.pi]})
    read("t", event, size=5, yaml=LAYOUT % "")
    event |= {name: values * 2 for name, values in event.items() if name.startswith("j_")}
    with pytest.warns(DataWarning, match="before the shower"):
        read("t", event, size=5, yaml=LAYOUT % "")


def record(read, *particles):
    """Each is a code, a mass and a mother. They follow a gluon, a top and an antitop."""
    codes, masses, mothers = zip((21, 0, -1), (6, 173, 0), (-6, 173, 0), *particles, strict=True)
    size = len(codes)
    values = {"pt": [50.0] * size, "eta": [0.0] * size, "phi": np.arange(size) / 2}
    values |= {"mass": list(masses), "PID": list(codes), "M1": list(mothers)}
    met = {"MET": [55.0], "phi": [0.7]}
    return read("Delphes", delphes(Jet=JETS | {"BTag": TAGS}, MissingET=met, Particle=values))


@pytest.mark.parametrize(
    "particles",
    [
        [(6, -246, 0)],
        [(-6, 0, 0)],
        [(24, -70, 0)],
        [(521, 5.3, 0), (24, 0, 3)],
        [(511, 5.3, 0), (5, 0, 3), (-24, 2.5, 4)],
    ],
    ids=["spacelike top", "its mass as 0", "spacelike W", "W of a hadron", "W of a hadron's b"],
)
def test_virtual_particles_do_not_count(particles, read):
    events = record(read, *particles)
    assert events.truth["mass"][0].to_list() == [173, 173]
    assert events.resonances is None


def test_a_boson_that_a_top_radiates_counts(read):
    events = record(read, (6, 172, 1), (25, 125, 1))
    assert events.truth["mass"][0].to_list() == [173, 172]
    assert events.resonances["pdg_id"][0].to_list() == [25]


def spanet(path, **targets):
    datasets = named("INPUTS/Jets/{}", JETS | {"btag": TAGS, "MASK": [True] * 4})
    datasets |= named("INPUTS/Met/{}", MET)
    datasets |= {f"TARGETS/{name.replace('_', '/')}": x for name, x in targets.items()}
    return write_hdf5(path, datasets)


def test_a_merged_view_is_no_top_wherever_it_sorts(tmp_path):
    path = spanet(tmp_path / "s.h5", boosted_b=0, boosted_w=0, ht_b=0, ht_q1=2, ht_q2=3, lt_b=1)
    with pytest.warns(DataWarning, match=r"not read: TARGETS\.boosted\.b, TARGETS\.boosted\.w\. "):
        objects = cpt_tf.read_events(path).objects[0]
    assert objects["parent"].to_list() == [0, 1, 0, 0, -1]
    assert objects["role"].to_list() == [0, 0, 1, 2, -1]


def test_a_target_of_an_unknown_kind(tmp_path):
    with pytest.warns(DataWarning, match=r"not read: TARGETS\.x\.j1, TARGETS\.x\.j2\. "):
        cpt_tf.read_events(spanet(tmp_path / "s.h5", t_b=0, x_j1=2, x_j2=3))


def test_two_tops_with_one_b_jet(read):
    layout = LAYOUT.partition("truth")[0] + "assignments: [{b: one}, {b: other}]"
    read("t", OBJECTS | {"one": 0, "other": 1}, size=5, yaml=layout)
    with pytest.warns(DataWarning, match="one and other mostly name the same jet"):
        read("t", OBJECTS | {"one": 0, "other": 0}, size=5, yaml=layout)


def test_large_jets_without_a_mass(read):
    large = {"pt": [400.0], "eta": [0.0], "phi": [0.0], "SoftDroppedMass": [0.0]}
    met = {"MET": [55.0], "phi": [0.7]}
    event = delphes(Jet=JETS | {"BTag": TAGS}, MissingET=met, FatJet=large)
    with pytest.warns(DataWarning, match="large jets all have mass 0"):
        read("Delphes", event, size=30, selection=cpt_tf.Selection(large_jet_pt=200))

import awkward as ak
import h5py
import numpy as np
import pytest
import uproot
from hypothesis import given, settings
from hypothesis import strategies as st

import cpt_tf
from collisions import JETS, WITH_MET, named, nanoaod, repeated, summary
from cpt_tf import DataWarning, Events, InputError
from cpt_tf.events.columns import OBJECT_FIELDS, TRUTH_FIELDS
from cpt_tf.io.reading import event_file
from cpt_tf.io.writing import writers
from cpt_tf.support.atomic import atomic_output
from support import write_trees


def same(a, b):
    first, second = a.to_arrays(), b.to_arrays()
    return all(ak.array_equal(x, second[name], equal_nan=True) for name, x in first.items())


def between(low, high):
    return st.floats(low, high, width=32)


MOMENTUM = {"pt": between(1, 100), "y": between(-5, 5), "phi": between(-3, 3)}
MOMENTUM["mass"] = between(0, 200) | st.just(np.nan)
LABELS = {"charge": (-1, 1), "kind": (0, 4), "parent": (-2, 1), "role": (-1, 2)}
OBJECT = MOMENTUM | {name: st.integers(*ends) for name, ends in LABELS.items()}
MET = {name: st.just(0) for name in OBJECT} | {"pt": between(1, 100), "kind": st.just(5)}
TOP = MOMENTUM | {"sign": st.integers(-1, 1), "matched": st.booleans(), "b_phi": MOMENTUM["mass"]}
EVENT = st.fixed_dictionaries(
    {
        "event_number": st.integers(0, 2**63 - 1),
        "weight": st.floats(1e-9, 1e9) | st.floats(-1e9, -1e-9),
        "object": st.lists(st.fixed_dictionaries(OBJECT), max_size=4),
        "met": st.fixed_dictionaries(MET),
        "truth": st.lists(st.fixed_dictionaries(TOP), max_size=2),
    }
)


def as_events(rows):
    columns = {name: [row[name] for row in rows] for name in ("event_number", "weight")}
    for name in OBJECT:
        lists = [[one[name] for one in (*row["object"], row["met"])] for row in rows]
        columns[OBJECT_FIELDS[name].name] = lists
    for name in TOP:
        columns[TRUTH_FIELDS[name].name] = [[top[name] for top in row["truth"]] for row in rows]
    return Events.from_arrays(columns)


def write_rntuple(events, path):
    with uproot.recreate(path) as file:
        file.mkrntuple("events", ak.Array(events.to_arrays()))


def write_optional_types(events, path):
    columns = {name: ak.Array(column) for name, column in events.to_arrays().items()}
    optional = {name: ak.mask(x, ak.ones_like(x, dtype=bool)) for name, x in columns.items()}
    ak.to_parquet(ak.Array(optional), path, row_group_size=2)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("tree.root", cpt_tf.write_events),
        ("rntuple.root", write_rntuple),
        ("events.h5", cpt_tf.write_events),
        ("events.parquet", cpt_tf.write_events),
        ("optional.parquet", write_optional_types),
    ],
)
@pytest.mark.filterwarnings("ignore:.*true tops")  # they are drawn at random
@settings(max_examples=6)
@given(rows=st.lists(EVENT, min_size=1, max_size=5), chunk=st.integers(2, 6))
def test_any_events_come_back_from_every_container(name, write, rows, chunk, tmp_path_factory):
    write(events := as_events(rows), path := tmp_path_factory.mktemp("container") / name)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(event_file, "CHUNK", chunk)
        found = cpt_tf.read_events(path)
    assert found.to_arrays().keys() == events.to_arrays().keys()
    assert same(events, found)


@pytest.mark.parametrize("suffix", [".root", ".h5", ".parquet"])
def test_events_survive_each_container_in_any_chunks(suffix, events, tmp_path, monkeypatch):
    monkeypatch.setattr(event_file, "CHUNK", 77)
    some = events[:200].keep_objects(events.objects["pt"][:200] > 150)  # some events are empty
    cpt_tf.write_events(some, path := tmp_path / f"odd name: [1]{suffix}")
    assert same(some, cpt_tf.read_events(path))


def test_a_large_root_file_can_be_read_a_block_at_a_time(events, tmp_path, monkeypatch):
    monkeypatch.setattr(writers, "BLOCK", 80)
    cpt_tf.write_events(events[:200], path := tmp_path / "events.root")
    with uproot.open(path) as file:
        baskets = {tuple(branch.entry_offsets) for branch in file["events"].branches}
    assert baskets == {(0, 80, 160, 200)}
    assert same(events[:200], cpt_tf.read_events(path))


def test_globs_lists_and_trees(events, tmp_path):
    for place, start in enumerate((0, 30)):
        write_trees(
            tmp_path / f"{place}.root", a=events[start : start + 30].to_arrays(), b={"x": [1]}
        )
    assert same(events[:60], cpt_tf.read_events(f"{tmp_path}/*.root:a"))
    assert same(events[:30], cpt_tf.read_events([f"{tmp_path}/0.root:a"]))
    with pytest.raises(InputError, match="several trees"):
        cpt_tf.read_events(tmp_path / "0.root")


def test_a_file_that_two_globs_match_is_read_once(events, tmp_path):
    cpt_tf.write_events(events[:5], tmp_path / "a.root")
    cpt_tf.write_events(events[5:10], tmp_path / "b.root")
    (tmp_path / "link.root").symlink_to(tmp_path / "a.root")
    names = ["a*.root", "*.root", "b.root", f"../{tmp_path.name}/?.root"]
    assert same(events[:10], cpt_tf.read_events([f"{tmp_path}/{name}" for name in names]))


@pytest.mark.parametrize(
    "name", ["plain.root", "plain.h5", "plain.parquet", "nano.root", "bare.h5"]
)
def test_a_file_without_events_gives_no_rows(name, events, tmp_path):
    path = tmp_path / name
    if name.startswith("plain"):
        cpt_tf.write_events(events[:0], path)
    elif name.startswith("nano"):
        with uproot.recreate(path) as file:
            jets = repeated(named("Jet_{}", JETS))  # and no missing momentum, which is rebuilt
            file.mktree("Events", {key: x.type.content for key, x in jets.items()})
    else:
        h5py.File(path, "w").close()
    cpt_tf.write_events(events[:5], full := tmp_path / "full.root")
    with pytest.warns(DataWarning, match=f"{name}: It holds no events"):
        assert len(cpt_tf.read_events(path)) == 0
        assert same(events[:5], cpt_tf.read_events([path, full]))


@pytest.mark.parametrize("size", [128, 600])
def test_an_event_beyond_the_limit_is_invalid_and_named(size, tmp_path):
    columns = repeated(nanoaod()) | {"event": [11, 22, 33]}
    for name, values in nanoaod().items():
        if name.startswith("Jet"):
            columns[name] = [values, values * (size // 4), values]
    with pytest.warns(DataWarning, match="crowd.root: event 22: invalid"):
        events = cpt_tf.read_events(write_trees(tmp_path / "crowd.root", Events=columns))
    assert events.valid.tolist() == [True, False, True]
    assert summary(events, 2) == WITH_MET


@pytest.mark.filterwarnings("ignore:.*unlike the model")
def test_an_event_in_memory_beyond_the_limit_stops_no_other(light_model):
    jet = {"pt": 50.0, "y": 0.0, "phi": 0.0, "mass": 5.0, "kind": 0}
    events = Events.from_arrays({name: [[x] * 3, [x] * 200] for name, x in jet.items()})
    with pytest.warns(DataWarning, match="event 1: invalid"):
        tops = cpt_tf.load_model(light_model).reconstruct(events)
    assert np.isfinite(tops.pt[:, 0]).to_list() == [True, False]


def test_weights_are_all_zero_only_if_the_last_is(tmp_path):
    weights = np.append(np.zeros(event_file.PROBE), 2.5)
    columns = repeated(nanoaod(), len(weights)) | {"genWeight": weights}
    events = cpt_tf.read_events(write_trees(tmp_path / "w.root", Events=columns))
    assert np.array_equal(events.weight, weights)


def test_mev_is_never_read_as_gev_in_silence(events, tmp_path):
    columns = events[:30].to_arrays()
    columns |= {k: v * 1000 for k, v in columns.items() if k.endswith(("_pt", "_mass"))}
    path = write_trees(tmp_path / "mev.root", events=columns)
    with pytest.raises(InputError, match="--units MeV"):
        cpt_tf.read_events(path)
    with pytest.warns(cpt_tf.DataWarning, match="does not look like GeV"):
        cpt_tf.read_events(path, units="GeV")


@pytest.mark.parametrize("suffix", [".root", ".h5", ".parquet"])
@pytest.mark.parametrize("share", [0, 0.001, 0.5])
def test_a_cut_file_is_refused(suffix, share, events, light_model, tmp_path, refused):
    cpt_tf.write_events(events[:200], path := tmp_path / f"cut{suffix}")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    assert path.name in refused("predict", path, "--model", light_model, "--output", "tops.root")


def test_wrong_files_are_explained(events, tmp_path, refused):
    columns = events[:5].to_arrays()
    (tmp_path / "text.root").write_text("pt,eta\n1,2\n")
    write_trees("no_mass.root", events={k: v for k, v in columns.items() if k != "object_mass"})
    write_trees("uneven.root", events=columns | {"object_y": columns["object_y"][:, 1:]})
    with h5py.File("rows.h5", "w") as file:
        for name in ("pt", "y", "phi", "mass", "kind"):
            file[f"object_{name}"] = np.ones((4 if name == "y" else 5, 3))
    with uproot.recreate("future.root") as file:
        file["cpt_tf"] = '{"format_version": 99}'
    for name, cause in {
        "absent.root": "does not exist",
        "text.root": "not a ROOT, HDF5 or Parquet file",
        "no_mass.root": "no branch 'object_mass'",
        "uneven.root": "differ in length",
        "uneven.root:event": "Did you mean 'events'",
        "rows.h5": "4 rows where other columns have 5",
        "future.root": "Upgrade",
    }.items():
        message = refused("inspect", name)
        assert name.partition(":")[0] in message
        assert cause in message


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (path := tmp_path / "out").write_text("old")
    with pytest.raises(KeyError), atomic_output(path, overwrite=True) as draft:
        draft.write_text("half")
        raise KeyError
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]

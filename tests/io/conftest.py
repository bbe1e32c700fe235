from pathlib import Path

import pytest

import cpt_tf
from collisions import repeated
from support import write_trees


@pytest.fixture
def read(tmp_path):
    """Reads copies of one event, in a tree of that name. `yaml` is the text of a layout."""

    def read(tree, event, size=3, yaml=None, **options):
        path = write_trees(tmp_path / "events.root", **{tree: repeated(event, size)})
        if yaml is not None:
            options["layout"] = tmp_path / "layout.yaml"
            options["layout"].write_text(yaml)
        return cpt_tf.read_events(path, **options)

    return read


@pytest.fixture
def guessed(cli):
    """Reads a file through the layout that `inspect` guesses, without an edit."""

    def read(file, **options):
        Path("guess.yaml").write_text(cli("inspect", file).out, encoding="utf-8")
        return cpt_tf.read_events(file, layout="guess.yaml", **options)

    return read

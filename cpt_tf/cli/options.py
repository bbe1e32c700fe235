"""Options that several commands share."""

from argparse import ArgumentParser, ArgumentTypeError
from typing import Any

import cpt_tf

# What argparse has parsed, by the name of the library's argument.
Options = dict[str, Any]
MODEL_HELP = "a shipped model's name, a run folder or a .keras file"
# The field of `Selection` that each option sets.
ACCEPTANCE = {
    "jet_pt": "jet_pt",
    "lepton_pt": "lepton_pt",
    "photon_pt": "photon_pt",
    "large_jet_pt": "large_jet_pt",
    "max_y": "max_abs_y",
    "jet_max_y": "jet_max_abs_y",
}
FILE_HELP = (
    "ROOT, HDF5, Parquet or CSV; a glob; file.root:tree; a root:// or https:// address; or a .txt "
    "file that lists them"
)


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"must be a whole number above 0, not '{text}'")
    return int(text)


def add_files(parser: ArgumentParser, *, classes: bool = False) -> None:
    parser.add_argument("files", nargs="*" if classes else "+", metavar="FILE", help=FILE_HELP)
    if classes:
        parser.add_argument(
            "--class", dest="classes", action="append", nargs="+", default=[], metavar="NAME=FILE",
            help="a class and its files, instead of FILE; repeat it for each class",
        )  # fmt: skip
    add_reading(parser)


def add_reading(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("reading").add_argument
    add("--layout", help="a YAML file or a built-in layout (default: recognised)")
    add("--units", choices=["GeV", "MeV"], help="those of the momenta (default: the layout's)")
    add("--btag", metavar="BRANCH",
        help="what tags jets: a branch, a known tagger such as DL1r, or an expression such as "
        "'quantile >= 4' (default: the best tagger in the file)")  # fmt: skip
    add("--btag-threshold", type=float, metavar="X",
        help="the score that a tagged jet exceeds; a condition needs none")  # fmt: skip
    add("--era", help="whose b-tag thresholds to take in CMS's files, such as 2018 or 2023BPix")
    add("--no-jet-inputs", dest="jet_inputs", action="store_false",
        help="do not read the jets' charm scores, quark scores and charges")  # fmt: skip


def take_classes(options: Options) -> Options:
    """Replace `--class` by the library's `Classes`, as the files."""
    given = options.pop("classes")
    if bool(options["files"]) == bool(given):
        raise cpt_tf.InputError("Give either files, or --class NAME=FILE for each class.")
    classes = cpt_tf.Classes()
    for first, *others in given:
        name, _, file = first.partition("=")
        if not file:
            raise cpt_tf.InputError(f"--class {first}: write it as in --class ttH=ttH.root.")
        classes.setdefault(name, []).extend([file, *others])
    return options | {"files": classes or options["files"]}


def add_output(parser: ArgumentParser, metavar: str, text: str) -> None:
    parser.add_argument("--output", "-o", required=True, metavar=metavar, help=text)
    parser.add_argument("--overwrite", action="store_true", help="replace an existing output")


def add_acceptance(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("acceptance (default: the model's)").add_argument
    add("--jet-pt", type=float, metavar="GEV", help="the least pT of jets")
    add("--lepton-pt", type=float, metavar="GEV", help="the least pT of electrons and muons")
    add("--photon-pt", type=float, metavar="GEV", help="the least pT of photons")
    add("--large-jet-pt", type=float, metavar="GEV", help="the least pT of large-radius jets")
    add("--max-y", type=float, metavar="Y", help="the largest |y| of objects")
    add("--jet-max-y", type=float, metavar="Y", help="the same for jets alone")


def take_acceptance(options: Options) -> Options:
    """Replace the options of `add_acceptance` by the library's `selection`."""
    cuts = {field: options.pop(option) for option, field in ACCEPTANCE.items()}
    return options | {"selection": {field: cut for field, cut in cuts.items() if cut is not None}}


def add_threads(parser: ArgumentParser) -> None:
    parser.add_argument("--threads", type=positive, metavar="N", help="default: all cores")


def add_workers(parser: ArgumentParser, jobs: str) -> None:
    parser.add_argument("--jobs", type=positive, metavar="N", help=jobs)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on a Dask cluster's workers")


def add_settings(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("settings").add_argument
    presets = ["compact", "paper", "deepsets", "gcn", "triplets", "chi2"]
    add("--preset", choices=presets, help="default: compact; the last four are baselines")
    add(
        "--topology", metavar="NAME", help="ttH, ttZ, ttW, tH, t or a YAML file (default: the tops)"
    )
    add("--config", metavar="YAML", help="changes to the preset")
    add("--set", dest="assignments", action="append", default=[], metavar="KEY=VALUE",
        help="one more change, such as model.width=96; may be repeated")  # fmt: skip
    add("--epochs", type=positive, metavar="N")
    add("--batch-size", type=positive, metavar="N")
    add("--learning-rate", type=float, metavar="X")
    add("--seed", type=int, metavar="N")
    parser.add_argument(
        "--validation", nargs="+", metavar="FILE",
        help="validate on these, and train on every event of the other files",
    )  # fmt: skip


def take_settings(options: Options) -> Options:
    """Replace the options of `add_settings` by the library's `settings`."""
    from cpt_tf.training.request import parse_assignments

    settings = parse_assignments(options.pop("assignments"))
    for name in ("epochs", "batch_size", "learning_rate", "seed"):
        value = options.pop(name)
        if value is not None:
            settings[f"training.{name}"] = value
    return take_classes(options) | {"settings": settings}

"""Simulate, train and score the study in one folder. Each step skips what is already there."""

import json
import math
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, cast

from cpt_tf.evaluation.comparison import Comparison, compare
from cpt_tf.evaluation.metrics import measure
from cpt_tf.events.container import Events
from cpt_tf.io.reading.inputs import read_events
from cpt_tf.io.writing.writers import write_events
from cpt_tf.models.base import TopModel
from cpt_tf.models.shipped import LAST
from cpt_tf.models.storage import load_model
from cpt_tf.simulation.lhe import read_hard_events
from cpt_tf.simulation.run import simulate
from cpt_tf.study import observables
from cpt_tf.study.figures import write_figures
from cpt_tf.study.page import as_markdown
from cpt_tf.study.plan import MAX_EPOCHS, METHODS, Scale
from cpt_tf.support.atomic import PathLike, check_output, write_text
from cpt_tf.support.errors import InputError
from cpt_tf.support.stamps import as_stored, file_digest, read_stamp, write_stamp
from cpt_tf.training.folder import RunFolder
from cpt_tf.training.run import train

FORMAT_VERSION = 1
# The processes that Pythia cannot make by itself, with the names of their files of hard events.
LHE_FILES = {"tttt": "tttt", "ttW": "ttW", "CP-even": "ttH", "CP-odd": "ttH_cpodd"}
# Those in the table by process, those that no model of the study trains on, and ttH's CP states.
PROCESSES = ("ttH", "ttbar", "tttt", "ttW")
UNSEEN = ("ttbar", "ttW")
CP_STATES = ("CP-even", "CP-odd")
# No shipped model was trained on events of the last two seeds.
SEEDS = {"train": 4111, "validation": 4101, "test": 4103}
# The share of a file's hard events in each part of the split.
SHARES = {"train": 6 / 8, "validation": 1 / 8, "test": 1 / 8}
LEAST_EFFICIENCY = 0.5  # of the preselection
# The factor between neighbouring learning rates in the search for the best one.
RATE_FACTOR = 3.0
# The χ² fit has four weights, which need no more.
CHI2_EPOCHS = 2
HIGGS = 25


def run_study(scale: Scale, lhe: PathLike, output: PathLike, **workers: Any) -> Path:
    """Run the study, or go on with the one in `output`, and return the path of results.md.

    Args:
        lhe: the folder that holds the files of `LHE_FILES`.
        **workers: `simulate`'s `jobs` and `scheduler`.
    """
    study = Study(scale, Path(lhe), Path(output), workers)
    study.open()
    results: dict[str, Any] = {"format_version": FORMAT_VERSION, "scale": asdict(scale)}
    results["methods"] = {method: study.score(method) for method in METHODS}
    results["sizes"] = {}
    for method in ("paper", "absolute"):
        smaller = [study.score(method, fraction) for fraction in scale.fractions]
        results["sizes"][method] = [*smaller, results["methods"][method]]

    two_tops: PathLike = "ttH" if scale.shipped else study.run("paper")
    four_tops: PathLike = "tttt" if scale.shipped else study.four_tops()
    compared = {
        process: study.compare(four_tops if process == "tttt" else two_tops, process)
        for process in (*PROCESSES, *CP_STATES)
    }
    results["processes"] = {process: measure(compared[process], process) for process in PROCESSES}
    compact = study.run("compact")  # unlike the shipped model, it has met no process but its own
    results["transfer"] = {
        process: measure(study.compare(compact, process), process) for process in UNSEEN
    }
    results["correlations"] = observables.correlations(compared["ttH"])
    systems = {
        state: observables.system(compared[state], study.higgs(state)) for state in CP_STATES
    }
    results["cp_shift"] = observables.rapidity_gap_shift(compared["CP-even"], compared["CP-odd"])

    write_text(study.folder / "results.json", json.dumps(results, indent=2) + "\n")
    write_figures(study.folder, results, compared["ttH"], systems)
    page = study.folder / "results.md"
    write_text(page, as_markdown(results))
    return page


@dataclass(frozen=True, eq=False)
class Study:
    """Makes each sample, run and score when it is first asked for, and keeps it in `folder`."""

    scale: Scale
    lhe: Path
    folder: Path
    workers: dict[str, Any]

    def open(self) -> None:
        """Begin the study, or check that the one in the folder has the same scale and files."""
        for process in LHE_FILES:
            path = self._source(process)
            if not path.is_file():
                raise InputError(f"{path} does not exist. docs/study.md lists what --lhe holds.")
        stamp = self.folder / "study.json"
        notes = as_stored({"format_version": FORMAT_VERSION, **asdict(self.scale)})
        digests = {process: file_digest(self._source(process)) for process in LHE_FILES}
        if not stamp.is_file():
            check_output(self.folder, overwrite=False, is_folder=True)
            write_stamp(stamp, notes | {"lhe_sha256": digests})
        stored = read_stamp(stamp, FORMAT_VERSION)
        if stored.pop("lhe_sha256", digests) != digests:  # release 1 did not note them
            raise InputError(
                f"{self.folder} holds a study of other hard events than those in {self.lhe}. "
                "Give the same files, or choose another name."
            )
        if stored != notes:
            raise InputError(f"{self.folder} holds a study at another scale. Choose another name.")

    def sample(self, process: str, part: str, **options: Any) -> Path:
        """Return the file of a process's `train`, `validation` or `test` events.

        `options` are further ones for `simulate`. Their values go into the file's name.
        """
        name = "_".join([process, part, *map(str, options.values())])
        path = self.folder / "events" / f"{name}.root"
        if path.exists():
            return path
        print(f"simulating {name}", flush=True)
        size = {
            "train": self.scale.events,
            "validation": self.scale.test_events // 4,
            "test": self.scale.test_events,
        }[part]
        source = self._source(process)
        if process in LHE_FILES:
            # Only tttt is trained on. The others are tested on their largest part, which leaves
            # the validation part for choosing a model.
            split = part if process == "tttt" else "train"
            hard_events = sum(1 for _ in read_hard_events(source)) * SHARES[split]
            options["split"] = split
            options["showers"] = math.ceil(size / (hard_events * LEAST_EFFICIENCY))
        mpi = self.scale.mpi or part != "train"
        simulate(source, path, size, seed=SEEDS[part], mpi=mpi, **options, **self.workers)
        return path

    def higgs(self, process: str) -> Events:
        """Return the test events again, from the same seed, with the Higgs boson as their truth."""
        return read_events(self.sample(process, "test", resonance=HIGGS))

    def compare(self, model: PathLike, process: str) -> Comparison:
        """Compare a model's predictions with the truth of a process's test events."""
        return compare(_loaded(str(model)), read_events(self.sample(process, "test")))

    def score(self, method: str, fraction: float = 1) -> dict[str, Any]:
        """Return a method's metrics on ttH, after training on this fraction of the events."""
        run = RunFolder(self.run(method, fraction))
        path = run.path / "metrics.json"
        if not path.exists():
            notes = {
                "training_events": run.stamp["events"],
                "learning_rate": run.config.training.learning_rate,
                "parameters": _loaded(str(run.path)).count_params(),
                "seconds": sum(row["seconds"] for row in run.history()),
            }
            metrics = measure(self.compare(run.path, "ttH"), "ttH")
            write_text(path, json.dumps(notes | metrics, indent=2) + "\n")
        return dict(json.loads(path.read_text()))

    def run(self, method: str, fraction: float = 1) -> Path:
        """Return the folder of a method's run on this fraction of the ttH events.

        A smaller set gets more epochs, up to the same number of steps.
        """
        if method == "chi2":
            events = self.scale.sweep_events
            epochs = CHI2_EPOCHS
        else:
            events = round(self.scale.events * fraction)
            epochs = min(round(self.scale.epochs / fraction), MAX_EPOCHS)
        rate = self._rate(method)
        return self._train(f"{method}_{events}", method, rate, events=events, epochs=epochs)

    def four_tops(self) -> Path:
        """Return the folder of the run of the paper's architecture on tttt."""
        return self._train(
            "tttt",
            "paper",
            self._rate("paper"),
            events=self.scale.events,
            epochs=self.scale.epochs,
            process="tttt",
        )

    def _rate(self, method: str) -> float:
        """Move the method's learning rate towards the least validation loss after one epoch."""

        def rate(step: int) -> float:
            return float(f"{METHODS[method].rate * RATE_FACTOR**step:.2g}")

        def loss(step: int) -> float:
            name = f"sweep/{method}_{rate(step):g}"
            run = self._train(name, method, rate(step), events=self.scale.sweep_events, epochs=1)
            return RunFolder(run).history()[-1]["val_loss"]

        moves = 0 if method == "chi2" else self.scale.rate_moves
        step = 0
        for _ in range(moves):
            step = min((step, step - 1, step + 1), key=loss)
        return rate(step)

    def _train(
        self, name: str, method: str, rate: float, *, events: int, epochs: int, process: str = "ttH"
    ) -> Path:
        """Finish the run of this name, unless it is finished, and return its folder."""
        run = RunFolder(self.folder / "runs" / name)
        if len(run.history()) >= epochs and (run.path / LAST).exists():
            return run.path
        training_file = self._first_events(process, events)
        validation_file = self.sample(process, "validation")
        print(f"training {name}", flush=True)
        train(
            training_file,
            run.path,
            preset=METHODS[method].preset,
            settings=self._settings(method, rate, epochs),
            validation=validation_file,
            resume=True,
        )
        return run.path

    def _settings(self, method: str, rate: float, epochs: int) -> dict[str, Any]:
        """All methods are trained alike, whatever their presets say."""
        training = {
            "epochs": epochs,
            "learning_rate": rate,
            "schedule": "linear",
            "augment": True,
            "clip_norm": 1,
        }
        if self.scale.optimizer and method != "chi2":
            training["optimizer"] = self.scale.optimizer
        model = dict(self.scale.size) if METHODS[method].preset == "paper" else {}
        return {"training": training, "model": model, **METHODS[method].settings}

    def _first_events(self, process: str, events: int) -> Path:
        """Return a file with only so many of the training events."""
        whole = self.sample(process, "train")
        if events == self.scale.events:
            return whole
        path = whole.with_stem(f"{whole.stem}_{events}")
        if not path.exists():
            write_events(read_events(whole)[:events], path)
        return path

    def _source(self, process: str) -> Path:
        """Return what `simulate` starts from: a file of hard events, or the process's name."""
        if process in LHE_FILES:
            return self.lhe / f"{LHE_FILES[process]}.lhe.gz"
        return Path(process)


@lru_cache(maxsize=1)
def _loaded(model: str) -> TopModel:
    return cast(TopModel, load_model(model))  # the study has no folds

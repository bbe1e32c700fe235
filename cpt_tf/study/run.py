"""Simulate, train and score the study in one folder. Each step skips what is already there."""

import json
import math
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from cpt_tf.evaluation.comparison import Comparison, compare
from cpt_tf.evaluation.metrics import measure
from cpt_tf.events.container import Events
from cpt_tf.io.reading.inputs import read_events
from cpt_tf.io.writing.writers import write_events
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
LHE_FILES = {"tttt": "tttt", "ttW": "ttW", "CP-even": "ttH", "CP-odd": "ttH_cpodd"}
# No shipped model was trained on events of the last two seeds.
SEEDS = {"train": 4111, "validation": 4101, "test": 4103}
UNSEEN = ("ttbar", "ttW")
SHARES = {"train": 6 / 8, "validation": 1 / 8, "test": 1 / 8}
LEAST_EFFICIENCY = 0.5  # of the preselection
HIGGS = 25


def run_study(scale: Scale, lhe: PathLike, output: PathLike, **workers: Any) -> Path:
    """Returns the page of results. `workers` are `simulate`'s `jobs` and `scheduler`."""
    study = Study(scale, Path(lhe), Path(output), workers)
    study.open()
    results: dict[str, Any] = {"format_version": FORMAT_VERSION, "scale": asdict(scale)}
    results["methods"] = {name: study.score(name) for name in METHODS}
    results["sizes"] = {
        name: [*(study.score(name, f) for f in scale.fractions), results["methods"][name]]
        for name in ("paper", "absolute")
    }
    two, four = ("ttH", "tttt") if scale.shipped else (study.run("paper"), study.four_tops())
    samples = ("ttH", "ttbar", *LHE_FILES)
    found = {name: study.compare(four if name == "tttt" else two, name) for name in samples}
    results["processes"] = {name: measure(found[name], name) for name in samples[:4]}
    alone = study.run("compact")  # unlike the shipped model, it has met no process but its own
    results["transfer"] = {name: measure(study.compare(alone, name), name) for name in UNSEEN}
    results["correlations"] = observables.correlations(found["ttH"])
    systems = {name: observables.system(found[name], study.higgs(name)) for name in samples[4:]}
    results["cp_shift"] = observables.rapidity_gap_shift(found["CP-even"], found["CP-odd"])

    write_text(study.folder / "results.json", json.dumps(results, indent=2) + "\n")
    write_figures(study.folder, results, found["ttH"], systems)
    write_text(page := study.folder / "results.md", as_markdown(results))
    return page


@dataclass(frozen=True, eq=False)
class Study:
    scale: Scale
    lhe: Path
    folder: Path
    workers: dict[str, Any]

    def open(self) -> None:
        for process in LHE_FILES:
            if not (path := self._source(process)).is_file():
                raise InputError(f"{path} does not exist. docs/study.md lists what --lhe holds.")
        stamp = self.folder / "study.json"
        notes = as_stored({"format_version": FORMAT_VERSION, **asdict(self.scale)})
        sources = {process: file_digest(self._source(process)) for process in LHE_FILES}
        if not stamp.is_file():
            check_output(self.folder, overwrite=False, is_folder=True)
            write_stamp(stamp, notes | {"lhe_sha256": sources})
        stored = read_stamp(stamp, FORMAT_VERSION)
        if stored.pop("lhe_sha256", sources) != sources:  # release 1 did not note them
            raise InputError(
                f"{self.folder} holds a study of other hard events than those in {self.lhe}. "
                "Give the same files, or choose another name."
            )
        if stored != notes:
            raise InputError(f"{self.folder} holds a study at another scale. Choose another name.")

    def sample(self, process: str, part: str, **options: Any) -> Path:
        scale, name = self.scale, "_".join([process, part, *map(str, options.values())])
        if not (path := self.folder / "events" / f"{name}.root").exists():
            print(f"simulating {name}", flush=True)
            sizes = {"train": scale.events, "validation": scale.test_events // 4}
            size, source = sizes.get(part, scale.test_events), self._source(process)
            if process in LHE_FILES:
                # Only tttt is trained on. The others are tested on their largest part, which leaves
                # the validation part for choosing a model.
                options["split"] = split = part if process == "tttt" else "train"
                hard_events = sum(1 for _ in read_hard_events(source)) * SHARES[split]
                options["showers"] = math.ceil(size / (hard_events * LEAST_EFFICIENCY))
            mpi = scale.mpi or part != "train"
            simulate(source, path, size, seed=SEEDS[part], mpi=mpi, **options, **self.workers)
        return path

    def higgs(self, process: str) -> Events:
        """The test events again, from the same seed, with the Higgs boson as their truth."""
        return read_events(self.sample(process, "test", resonance=HIGGS))

    def compare(self, model: PathLike, process: str) -> Comparison:
        return compare(_loaded(str(model)), read_events(self.sample(process, "test")))

    def score(self, method: str, fraction: float = 1) -> dict[str, Any]:
        run = RunFolder(self.run(method, fraction))
        if not (path := run.path / "metrics.json").exists():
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
        """A smaller set gets more epochs, up to the same number of steps."""
        events = round(self.scale.events * fraction)
        epochs = min(round(self.scale.epochs / fraction), MAX_EPOCHS)
        if method == "chi2":  # four weights need no more
            events, epochs = self.scale.sweep_events, 2
        return self._train(f"{method}_{events}", method, self._rate(method), events, epochs)

    def four_tops(self) -> Path:
        scale = self.scale
        return self._train("tttt", "paper", self._rate("paper"), scale.events, scale.epochs, "tttt")

    def _rate(self, method: str) -> float:
        """The rate with the least validation loss."""

        def rate(step: int) -> float:
            return float(f"{METHODS[method].rate * 3.0**step:.2g}")

        def loss(step: int) -> float:
            name = f"sweep/{method}_{rate(step):g}"
            run = self._train(name, method, rate(step), self.scale.sweep_events, 1)
            return RunFolder(run).history()[-1]["val_loss"]

        step = 0
        for _ in range(0 if method == "chi2" else self.scale.rate_moves):
            step = min((step, step - 1, step + 1), key=loss)
        return rate(step)

    def _train(
        self, name: str, method: str, rate: float, events: int, epochs: int, process: str = "ttH"
    ) -> Path:
        run, recipe = RunFolder(self.folder / "runs" / name), METHODS[method]
        if len(run.history()) < epochs or not (run.path / LAST).exists():
            file, held = self._first(process, events), self.sample(process, "validation")
            print(f"training {name}", flush=True)
            training = {"epochs": epochs, "learning_rate": rate, "schedule": "linear"}
            if self.scale.optimizer and method != "chi2":
                training["optimizer"] = self.scale.optimizer
            settings = {"training": training | {"augment": True, "clip_norm": 1}}
            settings["model"] = dict(self.scale.size) if recipe.preset == "paper" else {}
            options: dict[str, Any] = {"settings": settings | recipe.settings, "validation": held}
            train(file, run.path, preset=recipe.preset, resume=True, **options)
        return run.path

    def _first(self, process: str, events: int) -> Path:
        whole = self.sample(process, "train")
        path = whole if events == self.scale.events else whole.with_stem(f"{whole.stem}_{events}")
        if not path.exists():
            write_events(read_events(whole)[:events], path)
        return path

    def _source(self, process: str) -> Path:
        return self.lhe / f"{LHE_FILES[process]}.lhe.gz" if process in LHE_FILES else Path(process)


@lru_cache(maxsize=1)
def _loaded(model: str) -> Any:
    return load_model(model)

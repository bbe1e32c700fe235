"""What the two training scripts share: where a run is stopped to keep its weights."""

import json
import time

FRACTIONS = (1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1)


class Curve:
    """Keeps the weights at fractions of a run, and the CPU time that each took to reach.

    The clock starts with the first step's preparation, and stands still while weights are saved.
    """

    def __init__(self, folder, steps, batch_size, save):
        folder.mkdir()
        self.folder = folder
        self.stops = {round(steps * fraction) for fraction in FRACTIONS}
        self.batch_size = batch_size
        self.save = save
        self.points = []
        self.start = time.process_time()

    def after_step(self, step):
        if step not in self.stops:
            return
        now = time.process_time()
        point = {"step": step, "events": step * self.batch_size, "seconds": now - self.start}
        self.save(self.folder / str(step))
        self.points.append(point)
        (self.folder / "curve.json").write_text(json.dumps(self.points))
        print(point, flush=True)
        self.start += time.process_time() - now


def read_curve(folder):
    return json.loads((folder / "curve.json").read_text())

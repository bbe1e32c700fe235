"""One event at a time on one thread, in each runtime, in turns with HyPER.

latency.py HYPER.onnx [--litert] [--peer COMMAND]

HYPER.onnx is TopCPToolkit's share/HyPER/TtbarLJets_run2_trained_on_even.onnx. COMMAND starts a
`Worker` for the task `event`: single events of 8 objects.
"""

import math
import resource
import shlex
import tempfile
from argparse import ArgumentParser
from pathlib import Path

import numpy as np
import onnxruntime

import cpt_tf
from common import Worker, cpu_seconds, in_turns, ratio, row, sample
from cpt_tf.batches.by_length import padded_inputs
from hyper import graph_of

SIZES, EVENTS = (8, 16, 32), 10


def session(path):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    loaded = onnxruntime.InferenceSession(path, options)
    return lambda inputs: loaded.run(None, inputs)


def all_inputs(model, events):
    """Those that the events lack are 0, which costs as much."""
    inputs = padded_inputs(events)
    return {name: np.zeros_like(inputs["pt"]) for name in model.optional_inputs} | inputs


def hyper_graph(objects):
    """Random features on the complete graph. Building it is not timed."""
    graph, rng = graph_of(objects), np.random.default_rng(0)
    shapes = {"x_s": (objects, 8), "edge_attr_s": (objects * (objects - 1), 4), "u_s": (1, 6)}
    return graph | {name: rng.random(shape, np.float32) for name, shape in shapes.items()}


def product_flops(program, objects):
    """Of the matrix products, leaving out the zeros of block matrices."""
    total = 0
    for node in in_order(program.outputs.values()):
        if node.op == "dense":
            total += math.prod(node.shape[:-1]) * int(np.count_nonzero(node.inputs[1].value))
        elif node.op == "matmul":
            total += node.size * node.inputs[0].shape[-1]
    return 2 * value_of(total, objects)


def compiled(program, path):
    source = generate(program, path)
    source.write(path)
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    run = Compiled(path, source.interface, ["cc", "-O3", "-march=native"])
    print(f"cc takes {sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before:.0f} s.")
    return run


def main(folder, hyper, litert, peer, turns):
    model = cpt_tf.load_model("ttbar-detector")
    serving = trace(model, optional=model.optional_inputs)
    in_c = compiled(program := serving.program(events=1), folder / "tops.c")
    exported = cpt_tf.export(model, folder / "tops.onnx", all_inputs=True)
    runtimes = {"ONNX Runtime": session(exported.path)}
    if litert:
        from ai_edge_litert.interpreter import Interpreter

        path = cpt_tf.export(model, folder / "tops.tflite", objects=SIZES, all_inputs=True).path
        runner = Interpreter(str(path), num_threads=1).get_signature_runner
        runners = {size: runner(f"objects_{size}") for size in SIZES}
        runtimes["LiteRT"] = lambda event: runners[event["pt"].size](**event)
    rival, square = session(hyper), tf.ones([768, 768])

    def timer(call, items, events):
        def measure():
            call(items[0])  # after the others' turns, the caches are cold
            return cpu_seconds(lambda: [call(item) for item in items]) / events

        return measure

    row("Objects", "Runtime", "ms", "Over HyPER's time", "Share of the product rate")
    for size in SIZES:
        events, graphs = sample(5 * EVENTS, size), EVENTS * 8 // size
        ones = [all_inputs(model, events[i]) for i in range(EVENTS)]
        measures = {
            "HyPER": timer(rival, [hyper_graph(size)] * graphs, graphs),
            "C": timer(in_c, [padded_inputs(events)], len(events)),  # one call for each event
            **{name: timer(run, ones, EVENTS) for name, run in runtimes.items()},
            "FLOP": timer(lambda x: x @ x, [square], 2 * len(square) ** 3),
        }
        if size == SIZES[0] and peer:
            worker = Worker(shlex.split(peer))
            measures["Peer"] = lambda worker=worker: 1 / worker.ask("event")
        times = in_turns(measures, turns)
        least = product_flops(program, size) * (flop := times.pop("FLOP"))
        if (theirs := times.pop("Peer", None)) is not None:
            over = ratio(theirs, times["C"])
            print(f"The peer takes {np.median(theirs) * 1e3:.3g} ms. Over C's time: {over}")
        for name, own in times.items():
            shares = ratio(own, times["HyPER"]), f"{np.median(least / own):.0%}"
            row(
                size,
                name,
                f"{np.median(own) * 1e3:.3g}",
                *(("", "") if name == "HyPER" else shares),
            )
        print(
            f"{product_flops(program, size) / 1e6:.1f} MFLOP; {1e-9 / np.median(flop):.0f} GFLOP/s"
        )


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("hyper")
    parser.add_argument("--litert", action="store_true", help="adds a minute")
    parser.add_argument("--peer")
    parser.add_argument("--turns", type=int, default=15)
    cpt_tf.runtime.limit_threads(1)
    cpt_tf.runtime.start()
    import tensorflow as tf

    from cpt_tf.deploy.signature import trace
    from cpt_tf.graphs.c.compiled import Compiled
    from cpt_tf.graphs.c.source import generate
    from cpt_tf.graphs.nodes import in_order
    from cpt_tf.graphs.sizes import value_of

    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), **vars(parser.parse_args()))

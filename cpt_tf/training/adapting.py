"""Adapt a model's settings to its training events, wherever the user has not chosen them.

In each function, `chosen` holds the settings of the model that the user has given.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from cpt_tf.batches.store import Store
from cpt_tf.events.columns import input_names
from cpt_tf.support.errors import InputError, warn
from cpt_tf.support.schema import updated
from cpt_tf.tasks.settings import ModelConfig
from cpt_tf.training.sample import Sample
from cpt_tf.training.survey import input_scaling

# A mass that differs from the model's by this fraction is another particle's.
MASS_TOLERANCE = 0.1


def with_tops(model: ModelConfig, sample: Sample, chosen: Mapping[str, Any]) -> ModelConfig:
    """Take the number of tops from the events, and their mass if it is not the model's."""
    most = max(sample.top_counts)
    mass = sample.mass
    from_events: dict[str, int | float | bool] = {"num_tops": most}
    if len(sample.top_counts) == 1:
        from_events["count_tops"] = False
    if mass > 0 and not model.mass_range and abs(mass / model.mass - 1) > MASS_TOLERANCE:
        from_events["mass"] = round(mass, 1)
        if "mass" in chosen:
            warn(f"model.mass is {model.mass:g}, but the true ones are near {mass:.4g}.")
    model = updated(model, {**from_events, **chosen})
    if most > model.num_tops:
        raise InputError(
            f"{sample.top_counts[most]} has events with {most} true tops, and the model predicts "
            f"{model.num_tops}. Pass --set model.num_tops={most}."
        )
    return model


def with_labels(
    model: ModelConfig, sample: Sample, chosen: Mapping[str, Any], *, from_scratch: bool
) -> ModelConfig:
    """Predict only what the truth can teach: the tops' signs, and their daughters."""
    path = next(iter(sample.top_counts.values()))
    if sample.anchor is not None:
        if not model.has_decays:
            raise InputError(f"{path} has only jet indices. Train a model with decays on those.")
        if model.resonances != sample.anchor.model.config.resonances:
            warn(f"{path} has only jet indices, so do not trust the momenta of a new resonance.")
    if sample.training.has_same_signs and model.is_pair:
        if chosen.get("opposite_signs"):
            raise InputError(f"{path} has pairs of one sign. Drop model.opposite_signs.")
        print(f"{path} has pairs of one sign, so each top gets a sign of its own")
        model = replace(model, opposite_signs=False)
    if not model.has_decays or sample.training.has_roles:
        return model
    if from_scratch and model.decays is None:
        print(f"{path} has no daughters of the tops, so the model predicts the tops alone")
        return replace(model, decays=False)
    warn(
        f"{path} has no daughters of the tops. Only the tops' momenta are trained, so do not "
        "trust this model's roles, signs or daughters."
    )
    return model


def with_own_inputs(model: ModelConfig, store: Store, chosen: Mapping[str, Any]) -> ModelConfig:
    """Take all the user's own inputs that the events have, and find the scaling of new ones."""
    offered = input_names(store.objects.fields)
    names = model.inputs
    if "inputs" not in chosen and model.architecture == "transformer":
        names += tuple(name for name in offered if name not in names)
    for name in names:
        if name not in offered:
            raise InputError(
                f"The model needs the input '{name}', which the events lack. Name it under "
                "'inputs' in a --layout."
            )
    # Those of the starting model keep their scaling.
    known = model.input_scaling if model.input_centres or model.input_spreads else {}
    scalings = [known[name] if name in known else input_scaling(store, name) for name in names]
    return replace(
        model,
        inputs=names,
        input_centres=tuple(centre for centre, _ in scalings),
        input_spreads=tuple(spread for _, spread in scalings),
    )


def report_optional_inputs(model: ModelConfig, store: Store, learnt: Collection[str]) -> None:
    """Tell the user where the model's optional inputs are not those that the events have.

    `learnt` are those of the starting model. A model never gains one unasked, so nothing changes.
    """
    unused = [name for name in store.optional_inputs if name not in model.optional_inputs]
    if unused and model.architecture == "transformer":  # no other can take them
        together = ", ".join([*model.optional_inputs, *unused])
        print(
            f"The model does not use the events' {', '.join(unused)}. To use all their inputs, "
            f'pass --set "model.optional_inputs=[{together}]"'
        )
    lacking = [name for name in model.optional_inputs if name not in store.optional_inputs]
    not_tuned = [name for name in lacking if name in learnt]
    if not_tuned:
        print(
            f"The events have no {', '.join(not_tuned)}. The model still takes what a file has of "
            "that, but is fine-tuned only for files without."
        )
    never_learnt = [name for name in lacking if name not in learnt]
    if never_learnt:
        warn(
            f"The training events have no {', '.join(never_learnt)}, so the model cannot learn to "
            "use that. Check what `cpt-tf inspect` finds, or change model.optional_inputs."
        )

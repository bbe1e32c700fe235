"""The C++ header beside a C or ONNX export, which turns identified objects into its inputs."""

import json
import re
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from textwrap import indent
from typing import Any, NamedTuple

from cpt_tf.deploy.cpp_expressions import as_cpp
from cpt_tf.deploy.signature import Serving
from cpt_tf.graphs.c.interface import cut_lists, identifiers, prefix_of
from cpt_tf.io.layouts.expressions import Expression
from cpt_tf.io.layouts.layout import Layout, load_layout
from cpt_tf.io.reading.jet_values import CHARGE
from cpt_tf.io.reading.tagger_settings import jet_input_expressions, tagger_settings
from cpt_tf.io.reading.tagging import TagChoice
from cpt_tf.support.atomic import PathLike
from cpt_tf.support.errors import InputError

HEADER = """\
// From identified objects to the inputs of {file}. Written by cpt-tf export; do not edit.
#pragma once

{shared}{include}
namespace {namespace} {{

{object}

// The model's cuts by kind, in GeV and rapidity.
constexpr cpt_tf::ByKind least_pt{{{least_pt}}};
constexpr cpt_tf::ByKind largest_y{{{largest_y}}};
{tagger}{jet_inputs}
struct Event : cpt_tf::Event<Object> {{
{methods}
}};

}}  // namespace {namespace}
"""
SELECT = """\
// Call it once all objects are added. With an overlap of 0, it only cuts.
void select(double overlap = {overlap!r}) {{
  cpt_tf::Event<Object>::select(least_pt, largest_y, overlap);
}}"""
ONNX_OBJECT = """\
struct Object {{
{members}
}};
constexpr std::array<const char*, {count}> input_names{{{names}}};"""
ONNX_INPUTS = """\
// In the order of input_names, each of shape {{1, objects.size()}}. Without --float32, the export
// takes `kind` as int32.
std::vector<std::vector<float>> inputs() const {{
  std::vector<std::vector<float>> columns(input_names.size());
  for (const Object& object : objects) {{
{lines}
  }}
  return columns;
}}"""
THRESHOLD = """
// The b-tagger's score is {score}. Source of its threshold: {source}.
constexpr double btag_threshold = {threshold!r};
inline cpt_tf::Kind jet_kind(double score) {{
  return score > btag_threshold ? cpt_tf::bjet : cpt_tf::jet;
}}
"""
WORKING_POINT = """
// The b efficiency of the tightest working point that a jet passes.
inline float working_point({parameters}) {{
{tests}
  return 1;
}}
"""
ADD_JET = """\
// `score` is that of the b-tagger above.
Object& add_jet(int index, double pt, double eta, double phi, double mass, {parameters}) {{
  Object& jet = add(jet_kind(score), index, pt, eta, phi, mass);
{lines}
  return jet;
}}"""
SET_JET_INPUT = """
// From the branches as they are stored: {expression}
inline void set_{name}(Object& jet, {parameters}) {{
  jet.{name} = cpt_tf::{conversion}({code});
}}
"""
IGNORE_JET_INPUT = """
// This export does not take {name}. The function is here so that one program fits all exports.
inline void set_{name}(Object&, {parameters}) {{}}
"""


class Reading(NamedTuple):
    """What a layout adds to the model's cuts.

    Attributes:
        overlap: the ΔR within which a jet gives way to a lepton or photon.
        tagger: as `tagger_settings` gives it.
        jet_inputs: what the charm score, the quark score and the charge are worked out from.
    """

    overlap: float = Layout.overlap
    tagger: dict[str, Any] | None = None
    jet_inputs: Mapping[str, Expression] = {}

    @classmethod
    def of(
        cls, layout: PathLike | None, btag: str | None, threshold: float | None, era: str | None
    ) -> "Reading":
        if layout is not None:
            return cls(
                load_layout(layout).overlap,
                tagger_settings(layout, btag, threshold, era),
                jet_input_expressions(layout, TagChoice(btag, threshold, era)),
            )
        if (btag, threshold, era) != (None, None, None):
            raise InputError(
                "--btag, --btag-threshold and --era choose among a layout's taggers. Add "
                "--layout, as in --layout nanoaod."
            )
        return cls()


def header_path(export: Path) -> Path:
    """Each export has its own, so that those in one folder cannot get each other's cuts."""
    return export.with_name(f"{export.name}.objects.hpp")


def objects_header(serving: Serving, export: Path, kind: str, reading: Reading) -> str:
    """The text of the header for an export, whose `kind` is `c` or `onnx`."""
    # For each input that objects have, its name in C++.
    fields = identifiers(name for name, spec in serving.inputs.items() if spec.shape.rank == 2)
    methods = [SELECT.format(overlap=reading.overlap)]
    functions = ""
    if reading.tagger is not None:
        functions, add_jet = _tagging(reading.tagger, fields)
        methods.insert(0, add_jet)
    if kind == "c":
        include = f'\n#include "{export.stem}.h"\n'
        definition = f"using Object = {prefix_of(export)}_object;"
    else:
        include = ""
        definition = _onnx_object(fields)
        methods.append(_onnx_inputs(fields))
    least_pt, largest_y = cut_lists(serving.selection)
    return HEADER.format(
        file=_quoted(export.name),
        shared=resources.files(__package__).joinpath("objects.hpp").read_text(encoding="utf-8"),
        include=include,
        namespace=_namespace(export),
        object=definition,
        least_pt=least_pt,
        largest_y=largest_y,
        tagger=functions,
        jet_inputs=_jet_inputs(reading.jet_inputs, fields),
        methods=indent("\n\n".join(methods), "  "),
    )


def _tagging(tagger: dict[str, Any], fields: dict[str, str]) -> tuple[str, str]:
    """The functions that turn a jet's score into inputs, and the method that applies them."""
    functions = THRESHOLD.format(
        score=_quoted(tagger["score"]),
        source=_quoted(tagger["source"]) if tagger["source"] else "none",
        threshold=float(tagger["threshold"]),
    )
    points = tagger["working_points"] if "working_point" in fields else []
    # A working point without a threshold is a flag in the file, which the caller passes on.
    flags = [_flag_name(point) for point in points if point["threshold"] is None]
    parameters = ", ".join(["double score", *(f"bool {flag}" for flag in flags)])
    assignment = ""
    if points:
        tightest_first = reversed(points)
        functions += WORKING_POINT.format(
            parameters=f"[[maybe_unused]] {parameters}",
            tests="\n".join(map(_working_point_test, tightest_first)),
        )
        assignment = f"  jet.working_point = working_point({', '.join(['score', *flags])});"
    return functions, ADD_JET.format(parameters=parameters, lines=assignment)


def _flag_name(point: dict[str, Any]) -> str:
    return f"passes_{point['efficiency'] * 100:g}".replace(".", "_")


def _working_point_test(point: dict[str, Any]) -> str:
    threshold = point["threshold"]
    test = _flag_name(point) if threshold is None else f"score > {float(threshold)!r}"
    efficiency = float(point["efficiency"])
    return f"  if ({test}) return {efficiency!r}f;  // {_quoted(point['condition'])}"


def _jet_inputs(expressions: Mapping[str, Expression], fields: dict[str, str]) -> str:
    """A function for each jet input of the layout, which sets it from the file's branches."""
    functions = []
    for name, expression in expressions.items():
        code, parameters = as_cpp(expression)
        if name in fields:
            function = SET_JET_INPUT.format(
                name=name,
                expression=_quoted(str(expression)),
                parameters=", ".join(f"double {parameter}" for parameter in parameters),
                conversion="as_jet_charge" if name == CHARGE else "as_score",
                code=code,
            )
        else:
            unnamed = ", ".join(["double"] * len(parameters))
            function = IGNORE_JET_INPUT.format(name=name, parameters=unnamed)
        functions.append(function)
    return "".join(functions)


def _onnx_object(fields: dict[str, str]) -> str:
    members = []
    for name, field in fields.items():
        field_type = "int" if name == "kind" else "float"
        members.append(f"  {field_type} {field};")
    names = ", ".join(map(_quoted, fields))
    return ONNX_OBJECT.format(members="\n".join(members), count=len(fields), names=names)


def _onnx_inputs(fields: dict[str, str]) -> str:
    lines = (
        f"    columns[{index}].push_back(object.{field});"
        for index, field in enumerate(fields.values())
    )
    return ONNX_INPUTS.format(lines="\n".join(lines))


def _namespace(export: Path) -> str:
    stem = re.sub(r"\W", "_", export.stem, flags=re.ASCII)
    return f"{stem}_objects" if stem[0].isalpha() else f"model_{stem}_objects"


def _quoted(text: str) -> str:
    """On one line and in ASCII, so that a user's text cannot end a comment."""
    return json.dumps(text)

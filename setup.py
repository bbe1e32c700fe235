"""Installs saved_models/ inside the package, so that shipped models are found by name."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages(include=["cpt_tf*"]), "cpt_tf.saved_models"],
    package_dir={"cpt_tf.saved_models": "saved_models"},
    package_data={
        "cpt_tf": ["data/*.root", "py.typed", "__init__.pyi"],
        "cpt_tf.deploy": ["*.hpp"],
        "cpt_tf.graphs.c": ["*.h"],
        "cpt_tf.io.layouts": ["*.yaml"],
        "cpt_tf.saved_models": ["*.keras", "*.md"],
    },
)

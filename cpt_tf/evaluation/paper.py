"""The resolutions σ(pT), σ(y), σ(φ) in the tables of arXiv:2203.05687."""

RESOLUTIONS = {
    "ttH": {
        "all": (0.24, 0.21, 0.23),
        "intrinsic": (0.10, 0.04, 0.07),
        "matched": (0.15, 0.09, 0.14),
        "unmatched": (0.27, 0.25, 0.26),
    },
    "ttbar": {
        "intrinsic": (0.11, 0.04, 0.09),
        "matched": (0.19, 0.11, 0.20),
        "unmatched": (0.31, 0.32, 0.37),
    },
    "ttW": {
        "intrinsic": (0.12, 0.04, 0.08),
        "matched": (0.27, 0.15, 0.28),
        "unmatched": (0.45, 0.36, 0.50),
    },
    "tttt": {
        "intrinsic": (0.19, 0.05, 0.09),
        "matched": (0.29, 0.16, 0.24),
        "unmatched": (0.42, 0.32, 0.36),
    },
}

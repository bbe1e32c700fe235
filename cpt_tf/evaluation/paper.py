"""The results of arXiv:2203.05687, each for pT, y and φ."""

# By process, and by group of tops.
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
# The resolutions of simpler networks, for all tops in ttH events.
ABLATIONS = {
    "paper": RESOLUTIONS["ttH"]["all"],
    "uniform": (0.27, 0.23, 0.28),
    "gcn": (0.38, 0.35, 0.42),
    "deepsets": (0.36, 0.32, 0.36),
}
# The resolutions over the intrinsic ones, for truth-matched tops in ttH events.
RATIOS_TO_INTRINSIC = {"paper": (1.5, 2.3, 2.0), "triplets": (2.2, 2.8, 3.1)}
# Between the two tops of a ttH event.
CORRELATIONS = {"true": (0.74, 0.50, -0.31), "predicted": (0.75, 0.43, -0.34)}

"""HyPER from one of TopCPToolkit's ONNX files, with that framework's inputs.

Its files are for all-hadronic events, or for those with one lepton, and take GN2's b-tag bins.
A tagged jet gets the highest bin, and any other the lowest.
"""

from itertools import combinations, permutations

import awkward as ak
import numpy as np
import onnxruntime
import vector

from cpt_tf import Kind
from cpt_tf.events.assignments import DOWN, NONE, UP, B
from cpt_tf.events.kinds import JETS, LEPTONS
from cpt_tf.events.kinematics import to_cartesian, wrap

# Its codes for the species and the family of each kind.
CODES = {
    Kind.JET: (1, 1),
    Kind.BJET: (1, 1),
    Kind.ELECTRON: (2, 2),
    Kind.MUON: (3, 2),
    Kind.MET: (4, 3),
}
LOWEST_BIN, HIGHEST_BIN = 1, 6


def graph_of(objects):
    """The indices of the complete graph's edges and triplets, as the file takes them."""
    edges = np.array(list(permutations(range(objects), 2))).T.copy()
    triplets = np.array(list(combinations(range(objects), 3))).T.copy()
    return {
        "edge_index": edges,
        "batch": np.zeros(objects, int),
        "edge_index_h": triplets,
        "edge_index_h_batch": np.zeros(triplets.shape[1], int),
    }


class HyPER:
    def __init__(self, path):
        self.session = onnxruntime.InferenceSession(path)
        shapes = {given.name: given.shape for given in self.session.get_inputs()}
        self.leptons = {6: 0, 8: 1}.get(shapes.get("x_s", [None])[-1])
        if self.leptons is None:
            raise SystemExit(f"{path} is neither TtbarAllHadronic nor TtbarLJets with b-tags.")

    def columns(self, events):
        """Each object's top and role, named as our models name them."""
        objects = events.indexed().objects
        kinds = (*JETS, *LEPTONS, Kind.MET) if self.leptons else JETS
        objects = objects[ak.any([objects["kind"] == int(kind) for kind in kinds], axis=0)]
        tops, roles = zip(*(self.assign(ak.to_numpy(event)) for event in objects), strict=True)
        return {
            "top_pt": np.full((len(events), 2), np.nan),
            "object_top": ak.Array(tops),
            "object_role": ak.Array(roles),
            "object_kind": objects["kind"],
            "object_index": objects["index"],
        }

    def features(self, event, graph):
        pt, kind = event["pt"], event["kind"]
        _, _, pz, _ = to_cartesian(event)
        p = vector.array({"pt": pt, "phi": event["phi"], "pz": pz, "mass": event["mass"]})
        is_jet, is_tagged = np.isin(kind, JETS), kind == Kind.BJET
        species, family = np.array([CODES[code] for code in kind]).T
        bins = is_jet * np.where(is_tagged, HIGHEST_BIN, LOWEST_BIN)
        nodes = [np.log(p.energy), p.eta, p.phi, np.log(pt), bins]
        nodes += [event["charge"], species, family] if self.leptons else [species]
        source, target = (p[ends] for ends in graph["edge_index"])
        eta, phi = target.eta - source.eta, wrap(target.phi - source.phi)
        edges = [eta, phi, np.hypot(eta, phi), np.log(np.maximum((source + target).mass, 1e-3))]
        counts = [is_jet.sum() / 6, *[is_tagged.sum() / 2] * 5]
        found = {"x_s": np.stack(nodes, 1), "edge_attr_s": np.stack(edges, 1), "u_s": [counts]}
        return {name: np.array(values, np.float32) for name, values in found.items()}

    def assign(self, event):
        """The best triplet, then the best that is left. The best edge of a triplet is its W."""
        graph, is_jet = graph_of(len(event)), np.isin(event["kind"], JETS)
        scores, _, edge_scores = self.session.run(None, graph | self.features(event, graph))
        links = np.zeros((len(event), len(event)))
        links[*graph["edge_index"]] = edge_scores[:, 0]
        links += links.T
        triplets, (tops, roles) = graph["edge_index_h"].T, np.full((2, len(event)), NONE)
        # A top has three jets, or one beside the lepton and the missing momentum.
        jets, wanted = is_jet[triplets].sum(1), [3, 1 if self.leptons else 3]
        for top in range(2):
            is_free = np.isin(jets, wanted) & (tops[triplets] == NONE).all(1)
            if not is_free.any():
                break
            best = np.argmax(np.where(is_free, scores[:, 0], -1))
            wanted.remove(jets[best])
            members = triplets[best]
            tops[members] = top
            if jets[best] == 3:
                w = max(combinations(members, 2), key=links.__getitem__)
                roles[members] = B
                roles[list(w)] = DOWN, UP
            else:
                roles[members[is_jet[members]]] = B
                roles[np.isin(event["kind"], LEPTONS)] = DOWN
        return tops, roles

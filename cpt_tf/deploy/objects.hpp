// What cpt-tf's reader does after identification: eta to y, the cuts, and overlap removal.
#ifndef CPT_TF_OBJECTS_HPP
#define CPT_TF_OBJECTS_HPP
#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

namespace cpt_tf {

enum Kind { jet, bjet, photon, electron, muon, met, large_jet };
using ByKind = std::array<float, 7>;

// A stored charm or quark score as a model takes it. 0 means "not known", so NaN and placeholders
// such as -1 become 0, and a true score of 0 becomes a little more.
inline float as_score(double stored) {
  return stored >= 0 && stored <= 1.001 ? std::min(std::max(stored, 1e-6), 1.0) : 0;
}

// The same for a jet's charge, which must already have a standard deviation of about 1.
inline float as_jet_charge(double stored) { return std::abs(stored) < 9 ? stored : 0; }

// `Object` is an export's struct, such as tops_object.
template <class Object>
struct Event {
  std::vector<Object> objects;
  std::vector<int> indices;  // each object's index in its own collection

  // In GeV. Returns the object, so that any further inputs can be set at once.
  Object& add(Kind kind, int index, double pt, double eta, double phi, double mass, int charge = 0) {
    if (kind == photon || kind == met) mass = 0;
    if (kind == electron) mass = 0.000511;
    if (kind == muon) mass = 0.10566;
    // Rounding leaves masses a little below zero. Far below, the value is a placeholder.
    mass = mass < -1 - pt / 2 ? NAN : std::max(mass, 0.0);
    Object object{};
    object.kind = kind;
    object.pt = pt;
    object.phi = phi;
    object.mass = mass;
    object.charge = charge;
    object.y = pt == 0 || kind == met ? 0 : std::asinh(pt * std::sinh(eta) / std::hypot(pt, mass));
    indices.push_back(index);
    objects.push_back(object);
    return objects.back();
  }

  // Muons go before electrons, those before photons, and all before jets. A broken object stays,
  // and makes its event invalid.
  void select(const ByKind& least_pt, const ByKind& largest_y, double overlap = 0.4) {
    drop([&](const Object& o) {
      // A kind that the model has not learnt has a cut that no object passes.
      const bool is_taken = least_pt[o.kind] < 1e38f;
      const bool is_sound = o.pt >= 0 && std::isfinite(o.pt + o.y + o.phi + o.mass);
      return !is_taken || (is_sound && (o.pt < least_pt[o.kind] || std::abs(o.y) > largest_y[o.kind]));
    });
    for (const int kind : {electron, photon, bjet, jet}) {
      // A lepton and its double in another collection point the same way.
      constexpr double same_particle = 0.1;
      const double distance = kind > bjet ? std::min(same_particle, overlap) : overlap;
      drop([&](const Object& o) {
        return o.kind == kind && std::any_of(objects.begin(), objects.end(), [&](const Object& other) {
          const bool is_better = other.kind > std::max<int>(kind, bjet) && other.kind <= muon;
          const double turn = std::remainder(o.phi - other.phi, 2 * M_PI);
          return is_better && std::hypot(o.y - other.y, turn) < distance;
        });
      });
    }
  }

  // From an index among the objects, such as b_index[0], to one in the object's own collection.
  int index(int among_objects) const { return among_objects < 0 ? -1 : indices[among_objects]; }

 private:
  template <class Fails>
  void drop(Fails fails) {
    for (std::size_t i = objects.size(); i-- > 0;) {
      if (!fails(objects[i])) continue;
      objects.erase(objects.begin() + i);
      indices.erase(indices.begin() + i);
    }
  }
};

}  // namespace cpt_tf
#endif

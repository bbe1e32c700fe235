// UNTESTED: never compiled. The calls were read from CMSSW's PhysicsTools/ONNXRuntime and the
// producers in RecoBTag/ONNXRuntime.
//
//     cpt-tf export ttbar-detector --output tops.onnx --float32 --apply-selection
//
// The collections are identified objects, after overlap removal.
#include "DataFormats/PatCandidates/interface/Jet.h"
#include "FWCore/Framework/interface/Event.h"
#include "FWCore/Framework/interface/MakerMacros.h"
#include "FWCore/Framework/interface/stream/EDProducer.h"
#include "FWCore/ParameterSet/interface/ParameterSet.h"
#include "PhysicsTools/ONNXRuntime/interface/ONNXRuntime.h"

using cms::Ort::ONNXRuntime;

class TopsProducer : public edm::stream::EDProducer<edm::GlobalCache<ONNXRuntime>> {
public:
  TopsProducer(const edm::ParameterSet& settings, const ONNXRuntime*)
      : jets_(consumes<edm::View<pat::Jet>>(settings.getParameter<edm::InputTag>("jets"))),
        leptons_(consumes<Candidates>(settings.getParameter<edm::InputTag>("leptons"))),
        met_(consumes<Candidates>(settings.getParameter<edm::InputTag>("met"))),
        tagger_(settings.getParameter<std::string>("tagger")),
        threshold_(settings.getParameter<double>("threshold")) {
    for (const char* label : {"ttbarMass", "topPt"})
      produces<std::vector<float>>(label);
  }

  static std::unique_ptr<ONNXRuntime> initializeGlobalCache(const edm::ParameterSet& settings) {
    return std::make_unique<ONNXRuntime>(settings.getParameter<edm::FileInPath>("model").fullPath());
  }
  static void globalEndJob(const ONNXRuntime*) {}

private:
  using Candidates = edm::View<reco::Candidate>;

  void produce(edm::Event& event, const edm::EventSetup&) override {
    const std::vector<std::string> names{"pt", "y", "phi", "mass", "charge", "kind"};
    cms::Ort::FloatArrays columns(names.size());
    auto add = [&](std::vector<double> object) {
      for (size_t i = 0; i < names.size(); i++)
        columns[i].push_back(object[i]);
    };
    for (const auto& j : event.get(jets_))
      add({j.pt(), j.rapidity(), j.phi(), j.mass(), 0, j.bDiscriminator(tagger_) > threshold_ ? 1. : 0.});
    for (const auto& l : event.get(leptons_))
      add({l.pt(), l.rapidity(), l.phi(), l.mass(), double(l.charge()), l.isMuon() ? 4. : 3.});
    const auto& met = event.get(met_).front();
    add({met.pt(), 0, met.phi(), 0, 0, 5});

    // The number of objects is free, so each input's shape must be given.
    const std::vector<std::vector<int64_t>> shapes(names.size(), {1, int64_t(columns[0].size())});
    auto found = globalCache()->run(names, columns, shapes, {"ttbar_mass", "top_pt"}, 1);
    event.put(std::make_unique<std::vector<float>>(found[0]), "ttbarMass");
    event.put(std::make_unique<std::vector<float>>(found[1]), "topPt");
  }

  const edm::EDGetTokenT<edm::View<pat::Jet>> jets_;
  const edm::EDGetTokenT<Candidates> leptons_, met_;
  const std::string tagger_;
  const double threshold_;
};

DEFINE_FWK_MODULE(TopsProducer);

// UNTESTED: never compiled. The calls were read from CMSSW's PhysicsTools/ONNXRuntime and the
// producers in RecoBTag/ONNXRuntime.
//
//     cpt-tf export ttbar-detector --output tops.onnx --float32 --all-inputs
//                   --layout nanoaod --btag btagPNetB --era 2022EE
//
// The collections are identified objects. `tagger` must be the one that export was given.
#include "DataFormats/PatCandidates/interface/Jet.h"
#include "FWCore/Framework/interface/Event.h"
#include "FWCore/Framework/interface/MakerMacros.h"
#include "FWCore/Framework/interface/stream/EDProducer.h"
#include "FWCore/ParameterSet/interface/ParameterSet.h"
#include "PhysicsTools/ONNXRuntime/interface/ONNXRuntime.h"
#include "tops.onnx.objects.hpp"  // written by export

using cms::Ort::ONNXRuntime;

class TopsProducer : public edm::stream::EDProducer<edm::GlobalCache<ONNXRuntime>> {
public:
  TopsProducer(const edm::ParameterSet& settings, const ONNXRuntime*)
      : jets_(consumes<edm::View<pat::Jet>>(settings.getParameter<edm::InputTag>("jets"))),
        leptons_(consumes<Candidates>(settings.getParameter<edm::InputTag>("leptons"))),
        met_(consumes<Candidates>(settings.getParameter<edm::InputTag>("met"))),
        tagger_(settings.getParameter<std::string>("tagger")) {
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
    tops_objects::Event seen;
    int index = 0;
    for (const auto& j : event.get(jets_)) {
      auto& jet = seen.add_jet(index++, j.pt(), j.eta(), j.phi(), j.mass(), j.bDiscriminator(tagger_));
      // These are what NanoAOD stores as btagPNetCvL and btagPNetQvG.
      const std::string central = "pfParticleNetFromMiniAODAK4PuppiCentralDiscriminatorsJetTags:";
      const std::string forward = "pfParticleNetFromMiniAODAK4PuppiForwardDiscriminatorsJetTags:";
      const bool is_central = std::abs(j.eta()) < 2.5;
      tops_objects::set_charm_score(jet, is_central ? j.bDiscriminator(central + "CvsL") : -1);
      tops_objects::set_quark_score(jet, j.bDiscriminator((is_central ? central : forward) + "QvsG"));
    }
    index = 0;
    for (const auto& l : event.get(leptons_))
      seen.add(l.isMuon() ? cpt_tf::muon : cpt_tf::electron, index++, l.pt(), l.eta(), l.phi(), 0, l.charge());
    const auto& met = event.get(met_).front();
    seen.add(cpt_tf::met, 0, met.pt(), 0, met.phi(), 0);
    seen.select();

    const std::vector<std::string> names(tops_objects::input_names.begin(), tops_objects::input_names.end());
    cms::Ort::FloatArrays columns = seen.inputs();
    // The number of objects is free, so each input's shape must be given.
    const std::vector<std::vector<int64_t>> shapes(names.size(), {1, int64_t(columns[0].size())});
    auto found = globalCache()->run(names, columns, shapes, {"ttbar_mass", "top_pt"}, 1);
    event.put(std::make_unique<std::vector<float>>(found[0]), "ttbarMass");
    event.put(std::make_unique<std::vector<float>>(found[1]), "topPt");
  }

  const edm::EDGetTokenT<edm::View<pat::Jet>> jets_;
  const edm::EDGetTokenT<Candidates> leptons_, met_;
  const std::string tagger_;
};

DEFINE_FWK_MODULE(TopsProducer);

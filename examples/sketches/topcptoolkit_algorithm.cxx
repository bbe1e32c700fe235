// UNTESTED: never compiled. The calls were read from TopCPToolkit's ONNXWrapper and RunHyPERAlg,
// which also shows the handles to declare and initialise, and the Python block that adds it.
//
//     cpt-tf export ttbar-detector --output tops.onnx --float32 --apply-selection
//
// In initialize(), with one file, or one for each fold from --fold 0 on:
//     m_model = std::make_unique<top::ONNXWrapper>("tops", m_modelPaths);
#include "TopCPToolkit/ONNXWrapper.h"
#include "TopCPToolkit/RunTopsAlg.h"

StatusCode top::RunTopsAlg::execute() {
  constexpr double GeV = 1000;
  for (const auto& sys : m_systematicsList.systematicsVector()) {
    const xAOD::EventInfo* info = nullptr;
    const xAOD::JetContainer* jets = nullptr;
    const xAOD::ElectronContainer* electrons = nullptr;
    const xAOD::MuonContainer* muons = nullptr;
    const xAOD::MissingETContainer* terms = nullptr;
    ANA_CHECK(m_eventInfoHandle.retrieve(info, sys));
    ANA_CHECK(m_jetsHandle.retrieve(jets, sys));
    ANA_CHECK(m_electronsHandle.retrieve(electrons, sys));
    ANA_CHECK(m_muonsHandle.retrieve(muons, sys));
    ANA_CHECK(m_metHandle.retrieve(terms, sys));

    // addInputs goes by position, so this order matters: pt, y, phi, mass, charge, kind.
    std::vector<std::vector<float>> columns(6);
    auto add = [&](std::vector<double> object) {
      for (size_t i = 0; i < columns.size(); i++) columns[i].push_back(object[i]);
    };
    auto addParticle = [&](const xAOD::IParticle& p, double charge, double kind) {
      add({p.pt() / GeV, p.rapidity(), p.phi(), p.m() / GeV, charge, kind});
    };
    for (const xAOD::Jet* jet : *jets)
      if (m_jetSelection.getBool(*jet, sys)) addParticle(*jet, 0, m_bTagSelection.getBool(*jet, sys));
    for (const xAOD::Electron* electron : *electrons)
      if (m_electronSelection.getBool(*electron, sys)) addParticle(*electron, electron->charge(), 3);
    for (const xAOD::Muon* muon : *muons)
      if (m_muonSelection.getBool(*muon, sys)) addParticle(*muon, muon->charge(), 4);
    const xAOD::MissingET* met = (*terms)["Final"];
    add({met->met() / GeV, 0, met->phi(), 0, 0, 5});

    m_model->clearInputs();
    for (auto& column : columns) m_model->addInputs(column, {1, int64_t(column.size())});
    m_model->evaluate(m_model->getSessionIndex(info->eventNumber()));
    const float* pt = m_model->getOutputs<float>("top_pt");
    m_topPt.set(*info, std::vector<float>{float(pt[0] * GeV), float(pt[1] * GeV)}, sys);
    m_pairMass.set(*info, *m_model->getOutputs<float>("ttbar_mass") * GeV, sys);
  }
  return StatusCode::SUCCESS;
}

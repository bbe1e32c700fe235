// UNTESTED: never compiled. The calls were read from TopCPToolkit's ONNXWrapper and RunHyPERAlg,
// which also shows the handles to declare and initialise, and the Python block that adds it.
//
//     cpt-tf export ttbar-detector --output tops.onnx --float32 --all-inputs
//                   --layout topcptoolkit --btag GN2v01_Continuous_quantile
//
// In initialize(), with one file, or one for each fold from --fold 0 on:
//     m_model = std::make_unique<top::ONNXWrapper>("tops", m_modelPaths);
#include "TopCPToolkit/ONNXWrapper.h"
#include "TopCPToolkit/RunTopsAlg.h"
#include "tops.onnx.objects.hpp"  // written by export

StatusCode top::RunTopsAlg::execute() {
  constexpr double GeV = 1000;
  static const SG::AuxElement::ConstAccessor<int> quantile("ftag_quantile_GN2v01_Continuous");
  // Older derivations keep these two on the jet's BTagging object instead.
  static const SG::AuxElement::ConstAccessor<float> charm("GN2v01_pc");
  static const SG::AuxElement::ConstAccessor<float> light("GN2v01_pu");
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

    tops_objects::Event seen;
    for (const xAOD::Jet* j : *jets)
      if (m_jetSelection.getBool(*j, sys)) {
        auto& jet = seen.add_jet(j->index(), j->pt() / GeV, j->eta(), j->phi(), j->m() / GeV, quantile(*j));
        tops_objects::set_charm_score(jet, j->eta(), charm(*j), light(*j));
      }
    for (const xAOD::Electron* e : *electrons)
      if (m_electronSelection.getBool(*e, sys))
        seen.add(cpt_tf::electron, e->index(), e->pt() / GeV, e->eta(), e->phi(), 0, e->charge());
    for (const xAOD::Muon* m : *muons)
      if (m_muonSelection.getBool(*m, sys))
        seen.add(cpt_tf::muon, m->index(), m->pt() / GeV, m->eta(), m->phi(), 0, m->charge());
    const xAOD::MissingET* met = (*terms)["Final"];
    seen.add(cpt_tf::met, 0, met->met() / GeV, 0, met->phi(), 0);
    seen.select(0);  // the selections above have removed the overlaps

    // addInputs goes by position, and inputs() has the export's order.
    std::vector<std::vector<float>> columns = seen.inputs();
    m_model->clearInputs();
    for (auto& column : columns) m_model->addInputs(column, {1, int64_t(column.size())});
    m_model->evaluate(m_model->getSessionIndex(info->eventNumber()));
    const float* pt = m_model->getOutputs<float>("top_pt");
    m_topPt.set(*info, std::vector<float>{float(pt[0] * GeV), float(pt[1] * GeV)}, sys);
    m_pairMass.set(*info, *m_model->getOutputs<float>("ttbar_mass") * GeV, sys);
  }
  return StatusCode::SUCCESS;
}

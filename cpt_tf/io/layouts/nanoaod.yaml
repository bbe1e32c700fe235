format_version: 1
name: CMS NanoAOD
tree: Events
detect: [Jet_pt, [Jet_eta, Jet_phi]]
ignore: [MET, METFixEE2017, PFMET, PuppiMET, CaloMET, ChsMET, TkMET, TrkMET, DeepMET*, FiducialMET,
         CorrT1METJet, LowPtElectron, Electron_I, Muon_I,  # the last two are from IPx and IPy
         "*MET*_T1", "*MET*_T1Smear", "*MET*_T1_pt", "*MET*_pt_nom", "*MET_pt[JU]*", Jet_puId]
units: GeV
event_number: event
weight: [genWeight, Generator_weight]
jets:
  prefix: Jet_
  pt: [pt_nom, corrected_pt, pt]  # from NanoAOD tools, or from its modules for correctionlib
  eta: eta
  phi: phi
  mass: [mass_nom, corrected_mass, mass, 0]
  cuts_if_present:
    # Run 3's tight identification. From v13 on it is to be worked out, and v15 has no jetId.
    - &identified
      - >-
        (abs(eta) <= 2.6 and neHEF < 0.99 and neEmEF < 0.9 and chHEF > 0.01 and chMultiplicity > 0
        and (chMultiplicity > 1 or neMultiplicity > 0))
        or (2.6 < abs(eta) <= 2.7 and neHEF < 0.9 and neEmEF < 0.99)
        or (2.7 < abs(eta) <= 3 and neHEF < 0.99)
        or (abs(eta) > 3 and neMultiplicity >= 2 and neEmEF < 0.4)
      - jetId > 0
  notices:
    when: [neHEF >= 0, chHEF >= 0, btagUParTAK4B >= 0]
    unless: *identified
    text: >-
      It has no jet identification: neither Jet_jetId, nor all of the energy fractions and
      multiplicities. Keep those branches, unless the jets were selected before.
  btag:
    # The thresholds are as github.com/uhh-cms/hh2bbtautau quotes them in hbt/config/configs_hbt.py.
    # Run 2's are for the Ultra Legacy samples. A tagger's first era is the one assumed, and with
    # --era only that era's taggers are used.
    # CMS sets working points by their mistag rates. Their b efficiencies were measured, to 3%, on 278
    # b jets above 20 GeV and within |eta| 2.5 in coffea's nano_tt_v15.root, with the assumed eras'
    # thresholds. The other eras take the same efficiencies.
    - score: btagUParTAK4B
      era: "2024"
      threshold: 0.1272
      source: CMS UParT medium, 2024
      working_points: {0.94: 0.0246, 0.82: 0.1272, 0.7: 0.4648, 0.64: 0.6298, 0.45: 0.9739}
    - score: btagPNetB
      era: "2022EE"
      threshold: 0.2605
      source: CMS ParticleNet medium, 2022EE
      working_points: {0.94: 0.0499, 0.8: 0.2605, 0.65: 0.6915, 0.61: 0.8033, 0.49: 0.9664}
    - score: btagPNetB
      era: "2022"
      threshold: 0.245
      source: CMS ParticleNet medium, 2022
      working_points: {0.94: 0.047, 0.8: 0.245, 0.65: 0.6734, 0.61: 0.7862, 0.49: 0.961}
    - score: btagPNetB
      era: "2023"
      threshold: 0.1917
      source: CMS ParticleNet medium, 2023
      working_points: {0.94: 0.0358, 0.8: 0.1917, 0.65: 0.6172, 0.61: 0.7515, 0.49: 0.9659}
    - score: btagPNetB
      era: "2023BPix"
      threshold: 0.1919
      source: CMS ParticleNet medium, 2023BPix
      working_points: {0.94: 0.0359, 0.8: 0.1919, 0.65: 0.6133, 0.61: 0.7544, 0.49: 0.9688}
    - score: btagDeepFlavB
      era: "2018"
      threshold: 0.2783
      source: CMS DeepJet medium, 2018 UL
      working_points: {0.93: 0.049, 0.79: 0.2783, 0.63: 0.71}
    - score: btagDeepFlavB
      era: "2016preVFP"
      threshold: 0.2598
      source: CMS DeepJet medium, 2016preVFP UL
      working_points: {0.93: 0.0508, 0.79: 0.2598, 0.63: 0.6502}
    - score: btagDeepFlavB
      era: "2016postVFP"
      threshold: 0.2489
      source: CMS DeepJet medium, 2016postVFP UL
      working_points: {0.93: 0.048, 0.79: 0.2489, 0.63: 0.6377}
    - score: btagDeepFlavB
      era: "2017"
      threshold: 0.304
      source: CMS DeepJet medium, 2017 UL
      working_points: {0.93: 0.0532, 0.79: 0.304, 0.63: 0.7476}
    - score: btagDeepFlavB
      era: "2022"
      threshold: 0.3086
      source: CMS DeepJet medium, 2022
      working_points: {0.93: 0.0583, 0.79: 0.3086, 0.63: 0.7183}
    - score: btagDeepFlavB
      era: "2022EE"
      threshold: 0.3196
      source: CMS DeepJet medium, 2022EE
      working_points: {0.93: 0.0614, 0.79: 0.3196, 0.63: 0.73}
    - score: btagDeepFlavB
      era: "2023"
      threshold: 0.2431
      source: CMS DeepJet medium, 2023
      working_points: {0.93: 0.0479, 0.79: 0.2431, 0.63: 0.6553}
    - score: btagDeepFlavB
      era: "2023BPix"
      threshold: 0.2435
      source: CMS DeepJet medium, 2023BPix
      working_points: {0.93: 0.048, 0.79: 0.2435, 0.63: 0.6563}
    - {score: btagDeepB, era: "2018", threshold: 0.4168, source: "CMS DeepCSV medium, 2018 UL"}
    - {score: btagDeepB, era: "2016preVFP", threshold: 0.6001, source: "CMS DeepCSV medium, 2016preVFP UL"}
    - {score: btagDeepB, era: "2016postVFP", threshold: 0.5847, source: "CMS DeepCSV medium, 2016postVFP UL"}
    - {score: btagDeepB, era: "2017", threshold: 0.4506, source: "CMS DeepCSV medium, 2017 UL"}
    - {score: btagCSVV2, threshold: 0.8, source: "CMS CSVv2 medium, 80X"}
    - {score: btag, threshold: 0.8, source: "taken as CSVv2, in the outreach files"}
  # The b-tagger's own scores come first. Beyond the tracker, those of DeepJet and the transformers
  # may be filled but mean nothing, whereas ParticleNet and qgl have a quark tagger there too.
  charm_score:
    - where(abs(eta) <= 2.5, btagUParTAK4CvL)
    - btagPNetCvL
    - where(abs(eta) <= 2.5, btagRobustParTAK4CvL)
    - where(abs(eta) <= 2.5, btagDeepFlavCvL)
    # Older versions have only the probabilities of b and c, and what is left is light.
    - >-
      where(abs(eta) <= 2.5 and 0 <= btagDeepFlavC <= 1 - btagDeepFlavB,
      btagDeepFlavC / (1 - btagDeepFlavB))
    - where(abs(eta) <= 2.5, btagDeepCvL)
    - where(abs(eta) <= 2.5 and 0 <= btagDeepC <= 1 - btagDeepB, btagDeepC / (1 - btagDeepB))
  # QvG and qgl are high for quarks, but QG is high for gluons. NanoAOD has no jet charge.
  quark_score:
    - where(abs(eta) <= 2.5, btagUParTAK4QvG)
    - btagPNetQvG
    - where(abs(eta) <= 2.5 and btagRobustParTAK4QG >= 0, 1 - btagRobustParTAK4QG)
    - where(abs(eta) <= 2.5 and btagDeepFlavQG >= 0, 1 - btagDeepFlavQG)
    - qgl
large_jets:
  optional: true
  prefix: FatJet_
  pt: [pt_nom, corrected_pt, pt]
  eta: eta
  phi: phi
  mass: [msoftdrop_nom, msoftdrop, mass_nom, mass, 0]
  cuts_if_present: [*identified]
  notices:
    when: 1
    unless: [msoftdrop_nom, msoftdrop]
    text: Its large jets have no groomed mass, so their whole mass stands in for it.
# Skims may merge both flavours into Lepton_.
electrons:
  - &lepton
    optional: true
    prefix: Electron_
    pt: [corrected_pt, pt]
    eta: eta
    phi: phi
    charge: [charge, -pdgId, 0]
    cuts_if_present:
      - [cutBased >= 2, mvaIso_WP90, pfRelIso03_all < 0.15]  # loose; both IDs include isolation
  - &merged
    <<: *lepton
    prefix: [Lepton_, lepton_, Lep_, lep_]
    only_without: [Electron_pt, Muon_pt]
    cuts: [abs(pdgId) == 11]
    cuts_if_present: []
muons:
  - <<: *lepton
    prefix: Muon_
    cuts_if_present:
      # "Loose" means a particle-flow muon that is global or a tracker muon. One that is so without
      # the flag comes from a sample whose flags were never filled, such as the 2015 Open Data.
      - - mediumId or (isPFcand and (isGlobal or isTracker) and not looseId)
        - mediumId
        - tightId
        - looseId
        - isPFcand
      - [pfRelIso04_all < 0.25, pfRelIso03_all < 0.25]
    notices:
      when: isPFcand and (isGlobal or isTracker) and not looseId
      text: "'Muon_mediumId' is never true in this sample, so muons need only be loose."
  - {<<: *merged, cuts: [abs(pdgId) == 13]}
photons:
  optional: true
  prefix: Photon_
  pt: pt
  eta: eta
  phi: phi
  cuts_if_present:
    - [cutBased >= 2, "bit(cutBasedBitmap, 1)", mvaID_WP80]  # medium
    - electronVeto
met:
  # NanoAOD tools correct it with the jets: as T1, and with their smearing as T1Smear. Before 2020
  # those were _nom and _jer. Where they have corrected two kinds, Run 3 takes PUPPI's.
  - &corrected
    optional: true
    prefix: [PuppiMET_T1Smear_, PuppiMET_T1_]
    only_without: Jet_puId
    pt: pt
    phi: phi
    notices:
      - when: 1
        unless: Jet_pt_nom
        text: >-
          Its missing momentum was corrected with the jets, but it has no Jet_pt_nom. Keep that
          branch, unless Jet_pt has its values.
      - when: >-
          `*MET*_T1Smear_pt` > 0 and sum(abs(Jet_corr_JER - 1) > 0.005
          and abs(Jet_pt_nom / Jet_pt_raw / Jet_corr_JEC - 1) < 0.0005) > 0
        text: >-
          Its jets are not smeared, but the missing momentum that is read is. Use a --layout with
          'extends: nanoaod' and 'met: {prefix: MET_T1_, pt: pt, phi: phi}'.
  - {<<: *corrected, prefix: ["*MET*_T1Smear_", "*MET*_T1_"], only_without: []}
  - <<: *corrected
    prefix: [METFixEE2017_, MET_, PuppiMET_, PFMET_]
    only_without: []
    pt: [pt_jer, pt_nom]
    phi: [phi_jer, phi_nom]
  # Run 3 uses PUPPI for jets and missing momentum. Its files have branches that came with v10 or
  # later, and lack the pile-up identification of Run 2's jets.
  - &stored
    optional: true
    prefix: PuppiMET_
    only_with: [Rho_fixedGridRhoFastjetAll, Jet_btagPNetB, Jet_btagRobustParTAK4B, Jet_btagUParTAK4B]
    only_without: Jet_puId
    pt: pt
    phi: phi
    notices:
      when: [sum(Jet_pt_nom) > 0, sum(Jet_corrected_pt) > 0, sum(Jet_uncorrected_pt) > 0]
      text: >-
        Its jets were corrected again, but its missing momentum was not. If you have corrected
        that too, name it as 'met' in a --layout (docs/layouts.md).
  - {<<: *stored, prefix: [MET_, PuppiMET_, PFMET_], only_with: [], only_without: []}
variations:
  branches:
    "*_nom": "*_{}"
    "*_jer": "*_{jer*}"
    "Jet_corrected_*": "Jet_{}_*"
    "Jet_*": ["Jet_*_{}", "Jet_{}_*"]
    # The modules call the leptons' variations as they call the jets', though they are unrelated.
    Electron_corrected_pt: "{Electron_*}_pt"
    Electron_pt: ["Electron_pt_{}", "{Electron_*}_pt"]
    Muon_corrected_pt: "{Muon_*}_pt"
    Muon_pt: ["Muon_pt_{}", "{Muon_*}_pt"]
    # NanoAOD's own ptJESUp and ptJERUp have no jets to go with them.
    "*": ["*_{}", "*{Unclustered*}"]
  met_shifts:
    - {of: MET_pt, names: UnclusteredUp, px: MET_MetUnclustEnUpDeltaX, py: MET_MetUnclustEnUpDeltaY}
    - {of: MET_pt, names: UnclusteredDown, px: -MET_MetUnclustEnUpDeltaX, py: -MET_MetUnclustEnUpDeltaY}
    # Where only the unsmeared one is varied, the smeared one moves by as much.
    - of: T1Smear_pt
      names: &unsmeared [jes*, unclustEnUp, unclustEnDown]
      px: T1_pt_{} * cos(T1_phi_{}) - T1_pt * cos(T1_phi)
      py: T1_pt_{} * sin(T1_phi_{}) - T1_pt * sin(T1_phi)
    - of: pt_jer
      names: *unsmeared
      px: pt_{} * cos(phi_{}) - pt_nom * cos(phi_nom)
      py: pt_{} * sin(phi_{}) - pt_nom * sin(phi_nom)
  names: ["*Up", "*Down", "*Dn", "*_up", "*_down"]
truth:
  optional: true
  prefix: GenPart_
  pt: pt
  eta: eta
  phi: phi
  mass: mass
  pdg_id: pdgId
  mother: genPartIdxMother
  cuts: [abs(pdgId) == 6]
  last_copy: ["bit(statusFlags, 13)", status == 62]

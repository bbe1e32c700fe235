// Runs a SavedModel from `cpt-tf export --all-inputs` through the TensorFlow C API. C++17, header only.
//
//   const cpt_tf::Model model("ttH/1");
//   const cpt_tf::Prediction prediction = model.predict(objects);
//
// One Model may be shared by any number of threads. Errors are thrown as cpt_tf::Error.
#pragma once

#include <tensorflow/c/c_api.h>

#include <algorithm>
#include <cstdint>
#include <limits>
#include <map>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

namespace cpt_tf {

enum class Kind : std::int32_t { jet, b_jet, photon, electron, muon, missing_momentum };

// GeV, radians and rapidity. Missing momentum has y = mass = 0.
struct Object {
  float pt, y, phi, mass;
  Kind kind;
  float charge = 0;
};

struct Daughter {
  float pt, y, phi, mass;
  int index;  // its object's place in the input, or -1
};

// NaN in an invalid event, and where a model does not predict it.
struct Top {
  float pt, y, phi, mass, pt_sigma, y_sigma, phi_sigma;
  int sign = 0;  // +1 top, -1 antitop, 0 unknown
  float sign_probability{}, leptonic_probability{}, assignment_probability{};
  Daughter b{}, down{}, up{};
  float cos_theta_k{}, cos_theta_r{}, cos_theta_n{};
};

struct Pair {
  float mass, pt, y, delta_abs_y, cos_phi, cos_han;
};

struct Prediction {
  bool valid;
  std::vector<Top> tops;
  // For each object, its top's place in `tops`, or -1. Empty for a model that assigns none.
  std::vector<int> object_top;
  // For each object, 0 for b, 1 for down, 2 for up, or -1. Empty for a model without decays.
  std::vector<int> object_role{};
  std::optional<Pair> pair{};
};

// The further inputs that a model was trained with: by name, one value for each object. Those that
// `export --all-inputs` adds, such as working_point, may be left out where they are not known.
using OwnInputs = std::map<std::string, std::vector<float>>;

struct Error : std::runtime_error {
  using std::runtime_error::runtime_error;
};

class Model {
 public:
  static constexpr std::size_t max_objects = 128;

  // `folder` holds saved_model.pb. Each prediction runs on the thread that asks for it.
  explicit Model(const std::string& folder) {
    // A ConfigProto with intra_op_parallelism_threads = 1 and inter_op_parallelism_threads = -1.
    static constexpr char config[] = "\x10\x01\x28\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01";
    const char* tag = "serve";
    Status status;
    Owned<TF_SessionOptions> options(TF_NewSessionOptions(), TF_DeleteSessionOptions);
    TF_SetConfig(options.get(), config, sizeof config - 1, status.get());
    status.check("TensorFlow refused its settings");
    session_.reset(TF_LoadSessionFromSavedModel(options.get(), nullptr, folder.c_str(), &tag, 1,
                                                graph_.get(), nullptr, status.get()));
    status.check(folder + " cannot be loaded; give the numbered folder of `cpt-tf export`");

    for (const char* name : {"pt", "y", "phi", "mass", "charge", "kind"})
      inputs_.push_back(required(name, folder));
    if ((in_folds_ = find("event_number").oper)) inputs_.push_back(find("event_number"));
    required("top_pt", folder);
    // The graph's own nodes are in folders, so the others are the signature's.
    std::size_t position = 0;
    while (TF_Operation* node = TF_GraphNextOperation(graph_.get(), &position)) {
      const std::string name = TF_OperationName(node), type = TF_OperationOpType(node);
      const auto is_node = [&](const TF_Output& input) { return input.oper == node; };
      if (type == "Placeholder" && std::none_of(inputs_.begin(), inputs_.end(), is_node)) {
        const bool is_own = name.rfind("input_", 0) == 0;
        further_.push_back({is_own ? name.substr(6) : name, is_own});
        inputs_.push_back({node, 0});
      } else if (type == "Identity" && name.find('/') == std::string::npos) {
        places_[name] = outputs_.size();
        outputs_.push_back({node, 0});
      }
    }
  }

  // A model trained in folds needs the event number.
  Prediction predict(const std::vector<Object>& objects,
                     std::optional<std::int64_t> event_number = std::nullopt,
                     const OwnInputs& own = {}) const {
    if (objects.size() > max_objects)
      throw Error("An event has " + std::to_string(objects.size()) + " objects; the limit is 128");
    if (in_folds_ && !event_number) throw Error("This model is in folds: pass the event number");

    std::vector<Tensor> inputs;
    for (auto field : {&Object::pt, &Object::y, &Object::phi, &Object::mass, &Object::charge})
      inputs.push_back(column(TF_FLOAT, objects, field));
    inputs.push_back(column(TF_INT32, objects, &Object::kind));
    if (in_folds_) {
      inputs.push_back(allocate(TF_INT64, {1}));
      *data<std::int64_t>(inputs.back()) = *event_number;
    }
    for (const auto& given : own) {
      const auto is_given = [&](const Further& input) { return input.name == given.first; };
      if (std::none_of(further_.begin(), further_.end(), is_given))
        throw Error("This export has no input " + given.first + "; was it made with --all-inputs?");
    }
    const std::vector<float> not_known(objects.size(), 0);
    for (const auto& [name, is_required] : further_) {
      const std::vector<float>& values = own.count(name) ? own.at(name) : not_known;
      const bool is_missing = is_required && !own.count(name) && !objects.empty();
      if (is_missing || values.size() != objects.size())
        throw Error("This model needs the input " + name + ", with one value for each object");
      inputs.push_back(allocate(TF_FLOAT, {1, std::int64_t(objects.size())}));
      std::copy(values.begin(), values.end(), data<float>(inputs.back()));
    }
    return read(run(inputs), objects.size());
  }

 private:
  template <class T>
  using Owned = std::unique_ptr<T, void (*)(T*)>;
  using Tensor = Owned<TF_Tensor>;

  struct Status : Owned<TF_Status> {
    Status() : Owned<TF_Status>(TF_NewStatus(), TF_DeleteStatus) {}
    void check(const std::string& what) const {
      if (TF_GetCode(get()) != TF_OK) throw Error(what + ": " + TF_Message(get()));
    }
  };

  static void close(TF_Session* session) {
    Status ignored;
    TF_CloseSession(session, ignored.get());
    TF_DeleteSession(session, ignored.get());
  }

  static Tensor allocate(TF_DataType type, const std::vector<std::int64_t>& shape) {
    std::size_t bytes = TF_DataTypeSize(type);
    for (const auto size : shape) bytes *= size;
    return {TF_AllocateTensor(type, shape.data(), int(shape.size()), bytes), TF_DeleteTensor};
  }

  template <class T>
  static T* data(const Tensor& tensor) {
    return static_cast<T*>(TF_TensorData(tensor.get()));
  }

  template <class T>
  static Tensor column(TF_DataType type, const std::vector<Object>& objects, T Object::*field) {
    Tensor tensor = allocate(type, {1, std::int64_t(objects.size())});
    for (std::size_t i = 0; i < objects.size(); ++i) data<T>(tensor)[i] = objects[i].*field;
    return tensor;
  }

  TF_Output find(const char* name) const { return {TF_GraphOperationByName(graph_.get(), name), 0}; }

  TF_Output required(const char* name, const std::string& folder) const {
    if (!find(name).oper) throw Error(folder + " is no cpt-tf model: it has no tensor " + name);
    return find(name);
  }

  Prediction read(const std::vector<Tensor>& outputs, std::size_t objects) const {
    const auto value = [&](const std::string& name, std::size_t at, auto absent) {
      return places_.count(name) ? data<decltype(absent)>(outputs[places_.at(name)])[at] : absent;
    };
    const float nan = std::numeric_limits<float>::quiet_NaN();
    Prediction prediction{value("valid", 0, false), {}, {}};
    for (std::int64_t top = 0; top < TF_Dim(outputs[places_.at("top_pt")].get(), 1); ++top) {
      const auto of = [&](const std::string& name) { return value(name, top, nan); };
      const auto daughter = [&](const std::string& name) {
        return Daughter{of(name + "_pt"), of(name + "_y"), of(name + "_phi"), of(name + "_mass"),
                        value(name + "_index", top, -1)};
      };
      prediction.tops.push_back({of("top_pt"), of("top_y"), of("top_phi"), of("top_mass"),
                                 of("top_pt_sigma"), of("top_y_sigma"), of("top_phi_sigma"),
                                 value("top_sign", top, 0), of("top_sign_probability"),
                                 of("top_leptonic_probability"), of("top_assignment_probability"),
                                 daughter("b"), daughter("down"), daughter("up"),
                                 of("cos_theta_k"), of("cos_theta_r"), of("cos_theta_n")});
    }
    for (std::size_t i = 0; i < objects; ++i) {
      if (places_.count("object_top")) prediction.object_top.push_back(value("object_top", i, -1));
      if (places_.count("object_role")) prediction.object_role.push_back(value("object_role", i, -1));
    }
    const auto of = [&](const std::string& name) { return value(name, 0, nan); };
    if (places_.count("ttbar_mass"))
      prediction.pair = Pair{of("ttbar_mass"),  of("ttbar_pt"), of("ttbar_y"),
                             of("delta_abs_y"), of("cos_phi"),  of("cos_han")};
    return prediction;
  }

  std::vector<Tensor> run(const std::vector<Tensor>& inputs) const {
    std::vector<TF_Tensor*> given, taken(outputs_.size());
    for (const Tensor& tensor : inputs) given.push_back(tensor.get());
    std::vector<Tensor> outputs;
    outputs.reserve(taken.size());
    Status status;
    TF_SessionRun(session_.get(), nullptr, inputs_.data(), given.data(), int(given.size()),
                  outputs_.data(), taken.data(), int(taken.size()), nullptr, 0, nullptr,
                  status.get());
    for (TF_Tensor* tensor : taken) outputs.emplace_back(tensor, TF_DeleteTensor);
    status.check("The prediction failed");
    return outputs;
  }

  Owned<TF_Graph> graph_{TF_NewGraph(), TF_DeleteGraph};
  Owned<TF_Session> session_{nullptr, close};
  std::vector<TF_Output> inputs_, outputs_;
  std::map<std::string, std::size_t> places_;  // of each output, by name
  struct Further {
    std::string name;
    bool is_required;
  };
  std::vector<Further> further_;
  bool in_folds_;
};

}  // namespace cpt_tf

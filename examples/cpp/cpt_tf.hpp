// Runs a SavedModel from `cpt-tf export` through the TensorFlow C API. C++17, header only.
//
//   const cpt_tf::Model model("ttH/1");
//   const cpt_tf::Prediction prediction = model.predict(objects);
//
// One Model may be shared by any number of threads. Errors are thrown as cpt_tf::Error.
#pragma once

#include <tensorflow/c/c_api.h>

#include <cstdint>
#include <limits>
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

// NaN in an invalid event. The sigmas are also NaN for a model without uncertainties.
struct Top {
  float pt, y, phi, mass, pt_sigma, y_sigma, phi_sigma;
};

struct Prediction {
  bool valid;
  std::vector<Top> tops;
  // For each object, its top's place in `tops`, or -1. Empty for a model that assigns none.
  std::vector<int> object_top;
};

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
    for (const char* name : {"valid", "top_pt", "top_y", "top_phi", "top_mass"})
      outputs_.push_back(required(name, folder));
    if ((has_sigmas_ = find("top_pt_sigma").oper))
      for (const char* name : {"top_pt_sigma", "top_y_sigma", "top_phi_sigma"})
        outputs_.push_back(required(name, folder));
    if ((assigns_ = find("object_top").oper)) outputs_.push_back(find("object_top"));
  }

  // A model trained in folds needs the event number.
  Prediction predict(const std::vector<Object>& objects,
                     std::optional<std::int64_t> event_number = std::nullopt) const {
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
    const std::vector<Tensor> outputs = run(inputs);

    Prediction prediction{*data<bool>(outputs[0]), {}, {}};
    for (std::int64_t top = 0; top < TF_Dim(outputs[1].get(), 1); ++top) {
      const auto at = [&](int output) { return data<float>(outputs[output])[top]; };
      const auto sigma = [&](int output) {
        return has_sigmas_ ? at(output) : std::numeric_limits<float>::quiet_NaN();
      };
      prediction.tops.push_back({at(1), at(2), at(3), at(4), sigma(5), sigma(6), sigma(7)});
    }
    if (assigns_) {
      const auto* first = data<std::int32_t>(outputs.back());
      prediction.object_top.assign(first, first + objects.size());
    }
    return prediction;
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
  bool in_folds_, has_sigmas_, assigns_;
};

}  // namespace cpt_tf

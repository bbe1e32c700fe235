// An event loop on ONNX Runtime, for a file exported with --float32 --all-inputs:
//
//     python examples/cpp/print_events.py ntuple.root MODEL | predict tops.onnx
//
// Each input line is an event: its number, then pt y phi mass kind charge for each object.
// A first line such as "# working_point" names further inputs, which then follow those six.
// Each output line has its number, the mass of the pair, and the pT of each top.
#include <onnxruntime_cxx_api.h>

#include <array>
#include <iostream>
#include <sstream>
#include <string>
#include <vector>

constexpr std::array<const char*, 2> outputs{"ttbar_mass", "top_pt"};

int main(int argc, char** argv) try {
  if (argc != 2) throw std::runtime_error("Use: predict MODEL.onnx < events.txt");
  Ort::Env environment(ORT_LOGGING_LEVEL_WARNING);
  Ort::SessionOptions options;
  options.SetIntraOpNumThreads(1);
  Ort::Session session(environment, argv[1], options);  // threads may share it
  const auto memory = Ort::MemoryInfo::CreateCpu(OrtArenaAllocator, OrtMemTypeDefault);

  // As on a line. Run takes inputs by name, so this need not be the model's order.
  std::vector<std::string> names{"pt", "y", "phi", "mass", "kind", "charge"};
  if (std::string line; std::cin.peek() == '#' && std::getline(std::cin, line)) {
    std::istringstream words(line.substr(1));
    for (std::string name; words >> name;) names.push_back(name);
  }
  std::vector<const char*> inputs;
  for (const std::string& name : names) inputs.push_back(name.c_str());

  std::cout.precision(9);
  for (std::string line; std::getline(std::cin, line);) {
    std::istringstream words(line);
    long long number = 0;
    std::vector<std::vector<float>> values(inputs.size());
    std::size_t count = 0;
    words >> number;
    for (float value; words >> value; count++) values[count % inputs.size()].push_back(value);
    if (!words.eof() || count % inputs.size())
      throw std::runtime_error("Not an event number and the inputs of each object: " + line);

    const std::int64_t shape[] = {1, std::int64_t(values[0].size())};
    std::vector<Ort::Value> tensors;
    for (auto& column : values)
      tensors.push_back(Ort::Value::CreateTensor(memory, column.data(), column.size(), shape, 2));
    const auto found = session.Run(Ort::RunOptions(), inputs.data(), tensors.data(), inputs.size(),
                                   outputs.data(), outputs.size());
    std::cout << number;
    for (const Ort::Value& column : found)
      for (std::size_t i = 0; i < column.GetTensorTypeAndShapeInfo().GetElementCount(); i++)
        std::cout << " " << column.GetTensorData<float>()[i];
    std::cout << "\n";
  }
} catch (const std::exception& error) {
  std::cerr << "error: " << error.what() << "\n";
  return 1;
}

// An event loop:  predict SAVED_MODEL [THREADS] < events.txt
//
// Each input line is an event: its number, then pt y phi mass kind charge for each object.
// Each output line is a JSON prediction. The time an event goes to standard error.
#include <atomic>
#include <chrono>
#include <cmath>
#include <future>
#include <iostream>
#include <sstream>

#include "cpt_tf.hpp"

struct Event {
  std::int64_t number;
  std::vector<cpt_tf::Object> objects;
};

std::vector<Event> read_events(std::istream& input) {
  std::vector<Event> events;
  for (std::string line; std::getline(input, line);) {
    std::istringstream words(line);
    Event event;
    words >> event.number;
    while (words && !words.eof() && !(words >> std::ws).eof()) {
      cpt_tf::Object object;
      int kind = 0;
      words >> object.pt >> object.y >> object.phi >> object.mass >> kind >> object.charge;
      object.kind = cpt_tf::Kind(kind);
      event.objects.push_back(object);
    }
    if (words.fail())
      throw std::runtime_error("Line " + std::to_string(events.size() + 1) +
                               " is not an event number and six numbers for each object");
    events.push_back(event);
  }
  return events;
}

void print(const cpt_tf::Prediction& prediction) {
  std::cout << std::boolalpha << "{\"valid\": " << prediction.valid << ", \"tops\": [";
  for (const auto& top : prediction.tops) {
    const char* separator = &top == &prediction.tops[0] ? "[" : ", [";
    for (float x : {top.pt, top.y, top.phi, top.mass, top.pt_sigma, top.y_sigma, top.phi_sigma}) {
      std::cout << separator;
      std::isnan(x) ? std::cout << "null" : std::cout << x;
      separator = ", ";
    }
    std::cout << "]";
  }
  std::cout << "], \"object_top\": [";
  for (std::size_t i = 0; i < prediction.object_top.size(); ++i)
    std::cout << (i ? ", " : "") << prediction.object_top[i];
  std::cout << "]}\n";
}

int main(int argc, char** argv) try {
  const int threads = argc > 2 ? std::atoi(argv[2]) : 1;
  if (argc < 2 || threads < 1) throw std::runtime_error("Use: predict SAVED_MODEL [THREADS]");
  const cpt_tf::Model model(argv[1]);
  const std::vector<Event> events = read_events(std::cin);
  std::vector<cpt_tf::Prediction> predictions(events.size());
  model.predict({}, 0);  // the first call optimises the graph

  const auto start = std::chrono::steady_clock::now();
  std::atomic<std::size_t> next = 0;
  std::vector<std::future<void>> workers;
  for (int thread = 0; thread < threads; ++thread)
    workers.push_back(std::async(std::launch::async, [&] {
      for (std::size_t i; (i = next++) < events.size();)
        predictions[i] = model.predict(events[i].objects, events[i].number);
    }));
  for (auto& worker : workers) worker.get();
  const std::chrono::duration<double, std::milli> time = std::chrono::steady_clock::now() - start;

  std::cout.precision(9);
  for (const auto& prediction : predictions) print(prediction);
  if (!events.empty()) std::cerr << time.count() / events.size() << " ms an event\n";
} catch (const std::exception& error) {
  std::cerr << "error: " << error.what() << "\n";
  return 1;
}

// An event loop:  predict SAVED_MODEL [THREADS] < events.txt
//
// Each input line is an event: its number, then pt y phi mass kind charge for each object.
// A first line such as "# working_point" names further inputs, which then follow those six.
// Each output line is a JSON prediction, with lists in the order of the structs in cpt_tf.hpp.
// The time an event goes to standard error.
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
  cpt_tf::OwnInputs further;
};

std::vector<Event> read_events(std::istream& input) {
  std::vector<Event> events;
  std::vector<std::string> further;
  for (std::string line; std::getline(input, line);) {
    std::istringstream words(line);
    if (events.empty() && words.peek() == '#') {
      words.ignore();
      for (std::string name; words >> name;) further.push_back(name);
      continue;
    }
    Event event;
    words >> event.number;
    while (words && !words.eof() && !(words >> std::ws).eof()) {
      cpt_tf::Object object;
      int kind = 0;
      words >> object.pt >> object.y >> object.phi >> object.mass >> kind >> object.charge;
      object.kind = cpt_tf::Kind(kind);
      event.objects.push_back(object);
      for (const std::string& name : further) words >> event.further[name].emplace_back();
    }
    if (words.fail())
      throw std::runtime_error("Line " + std::to_string(events.size() + 1) +
                               " is not an event number and the inputs of each object");
    events.push_back(event);
  }
  return events;
}

template <class T>
void print_list(const std::vector<T>& values) {
  std::cout << "[";
  for (const T& value : values) {
    std::cout << (&value == &values[0] ? "" : ", ");
    std::isnan(float(value)) ? std::cout << "null" : std::cout << value;
  }
  std::cout << "]";
}

// One list for each top, of the values that `row` picks.
template <class Row>
void print_tops(const char* name, const cpt_tf::Prediction& prediction, Row row) {
  std::cout << ", \"" << name << "\": [";
  for (const cpt_tf::Top& top : prediction.tops) {
    std::cout << (&top == &prediction.tops[0] ? "" : ", ");
    print_list<float>(row(top));
  }
  std::cout << "]";
}

void print(const cpt_tf::Prediction& prediction) {
  using cpt_tf::Top;
  using Values = std::vector<float>;
  std::cout << std::boolalpha << "{\"valid\": " << prediction.valid;
  print_tops("tops", prediction, [](const Top& t) {
    return Values{t.pt, t.y, t.phi, t.mass, t.pt_sigma, t.y_sigma, t.phi_sigma};
  });
  print_tops("decays", prediction, [](const Top& t) {
    return Values{float(t.sign), t.sign_probability, t.leptonic_probability, t.assignment_probability};
  });
  for (const auto& [name, role] : {std::pair{"b", &Top::b}, {"down", &Top::down}, {"up", &Top::up}})
    print_tops(name, prediction, [role = role](const Top& t) {
      const cpt_tf::Daughter& d = t.*role;
      return Values{d.pt, d.y, d.phi, d.mass, float(d.index)};
    });
  if (const auto& pair = prediction.pair) {
    print_tops("cos_theta", prediction,
               [](const Top& t) { return Values{t.cos_theta_k, t.cos_theta_r, t.cos_theta_n}; });
    std::cout << ", \"pair\": ";
    print_list<float>({pair->mass, pair->pt, pair->y, pair->delta_abs_y, pair->cos_phi, pair->cos_han});
  }
  std::cout << ", \"object_top\": ";
  print_list(prediction.object_top);
  std::cout << ", \"object_role\": ";
  print_list(prediction.object_role);
  std::cout << "}\n";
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
        predictions[i] = model.predict(events[i].objects, events[i].number, events[i].further);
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

# Builds against the TensorFlow wheel of the active Python, or against -DTENSORFLOW_DIR=...
cmake_minimum_required(VERSION 3.18)
project(cpt_tf_example CXX)

if(NOT TENSORFLOW_DIR)
  find_package(Python3 REQUIRED COMPONENTS Interpreter)
  execute_process(
    COMMAND ${Python3_EXECUTABLE} -c
      "import importlib.util as u; print(u.find_spec('tensorflow').submodule_search_locations[0])"
    OUTPUT_VARIABLE TENSORFLOW_DIR OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()
set(where PATHS ${TENSORFLOW_DIR} PATH_SUFFIXES lib NO_DEFAULT_PATH REQUIRED)
find_library(TENSORFLOW NAMES tensorflow tensorflow_cc libtensorflow_cc.so.2
             libtensorflow_cc.2.dylib ${where})
find_library(TENSORFLOW_FRAMEWORK NAMES tensorflow_framework libtensorflow_framework.so.2
             libtensorflow_framework.2.dylib ${where})
find_package(Threads REQUIRED)

add_library(cpt_tf INTERFACE)
target_compile_features(cpt_tf INTERFACE cxx_std_17)
target_include_directories(cpt_tf INTERFACE ${CMAKE_CURRENT_SOURCE_DIR})
target_include_directories(cpt_tf SYSTEM INTERFACE ${TENSORFLOW_DIR}/include)
target_link_libraries(cpt_tf INTERFACE ${TENSORFLOW} ${TENSORFLOW_FRAMEWORK})

add_executable(predict predict.cpp)
target_compile_options(predict PRIVATE -Wall -Wextra)
target_link_libraries(predict PRIVATE cpt_tf Threads::Threads)

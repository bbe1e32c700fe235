# Give the folder of ONNX Runtime's release, or of conda's onnxruntime-cpp, as -DCMAKE_PREFIX_PATH.
cmake_minimum_required(VERSION 3.18)
project(cpt_tf_onnx_example CXX)

find_path(ONNXRUNTIME_HEADERS onnxruntime_cxx_api.h
          PATH_SUFFIXES onnxruntime onnxruntime/core/session REQUIRED)
find_library(ONNXRUNTIME onnxruntime REQUIRED)

add_executable(predict predict.cpp)
target_compile_features(predict PRIVATE cxx_std_17)
target_compile_options(predict PRIVATE -Wall -Wextra)
target_include_directories(predict SYSTEM PRIVATE ${ONNXRUNTIME_HEADERS})
target_link_libraries(predict PRIVATE ${ONNXRUNTIME})
